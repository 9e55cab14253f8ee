//! A controller that learns its topology by BGP-LS.

mod attributes;
mod gobgp;
mod overrides;
mod sources;

use std::net::TcpListener;

use serde_json::Value;
use treesid_lab::appendix::LINKS;
use treesid_lab::link_state::{Igp, Producer, Route};
use treesid_lab::simulated::Simulation;
use treesid_lab::{ControllerProcess, Loopback};

use super::rig::*;
use crate::support::cli::binary;

const IS_IS: Igp = Igp::IS_IS;

/// Returns the routers and links of RFC 9960 appendix A, with every metric 10.
fn appendix() -> Vec<Route> {
    let routers = (1..=7).flat_map(|router| IS_IS.router(router, |_, _| {}));
    routers
        .chain(LINKS.into_iter().flat_map(|(a, b)| IS_IS.link([a.into(), b.into()], 10)))
        .collect()
}

fn listen(loopback: Loopback, host: u8) -> TcpListener {
    TcpListener::bind((loopback.host(host), 0)).unwrap()
}

/// Starts a controller and so many simulated routers. Its topology file says only from where their
/// sessions come, and then has `more`.
fn start(loopback: Loopback, tables: &str, routers: u8, more: &str) -> Rig {
    let node = |it| {
        format!(
            "[[node]]\nname = \"R{it}\"\naddress = \"192.0.2.{it}\"\npcep_address = \"{}\"\n",
            loopback.host(it)
        )
    };
    let (topology, tables) =
        (String::from_iter((1..=routers).map(node)) + more, loopback.tables() + QUICK + tables);
    let controller = match topology.is_empty() {
        true => ControllerProcess::learning(binary(), None, &tables),
        false => ControllerProcess::start(binary(), None, &tables, &topology),
    };
    Rig::around(controller.unwrap(), loopback, routers)
}

/// Does the same with one neighbor, and returns once the controller has all its `routes`.
fn learn(routes: &[Route], routers: u8, more: &str) -> (Rig, Producer, TcpListener) {
    let loopback = Loopback::fresh();
    let listener = listen(loopback, 253);
    let tables =
        Producer::tables(listener.local_addr().unwrap()) + "[colors]\nred = 0\nblue = 33\n";
    let rig = start(loopback, &tables, routers, more);
    let producer = synchronize(&rig, &listener, routes);
    (rig, producer, listener)
}

fn synchronize(rig: &Rig, listener: &TcpListener, routes: &[Route]) -> Producer {
    let mut producer = Producer::accept(listener).unwrap();
    producer.synchronize(routes).unwrap();
    rig.await_value("/status", |status| status["sources_up"] == 1);
    producer
}

fn names(topology: &Value, list: &str) -> Vec<String> {
    let items = topology[list].as_array().unwrap().iter();
    let mut names: Vec<_> = items.map(|item| item["name"].as_str().unwrap().to_owned()).collect();
    names.sort();
    names
}

/// Returns the node or link of this name, or null.
fn named<'a>(topology: &'a Value, name: &str) -> &'a Value {
    let mut items =
        ["nodes", "links"].into_iter().flat_map(|list| topology[list].as_array().unwrap());
    items.find(|item| item["name"] == name).unwrap_or(&Value::Null)
}

#[track_caller]
fn await_tree(rig: &Rig, nodes: &str) {
    rig.await_value("/policies/R1/1", |policy| of_segments(policy, "node") == nodes);
    rig.settled();
}
