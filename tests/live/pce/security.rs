//! TLS and TCP-MD5 between the controller and its routers.

use std::fs;

use serde_json::{Value, json};

use super::Network;
use crate::support::certificates::Certificates;

#[test]
fn only_a_router_with_its_own_certificate_and_key_gets_a_session() {
    let names: Vec<_> =
        (1..=7).map(|router| (format!("r{router}"), format!("192.0.2.{router}"))).collect();
    let holders: Vec<_> = names
        .iter()
        .map(|(name, address)| (name.as_str(), address.as_str()))
        .chain([("pce", "192.0.2.100")])
        .collect();
    let files = Certificates::new(&holders);
    ["common", "own"]
        .into_iter()
        .for_each(|key| fs::write(files.path(key), format!("{key}-secret\n")).unwrap());
    let tls = |name: &str| {
        let [certificate, key, ca] =
            [&format!("{name}.pem"), &format!("{name}.key"), "ca.pem"].map(|file| files.path(file));
        format!("tls = {{ certificate = {certificate:?}, key = {key:?}, ca = {ca:?} }}\n")
    };
    let md5 = |key: &str| format!("md5_key_file = {:?}\n", files.path(key));
    let tables = format!(
        "[pcep]\n{}{}md5_key_files = {{ R2 = {own:?}, \"192.0.2.5\" = {own:?} }}\n",
        tls("pce"),
        md5("common"),
        own = files.path("own")
    );
    let network = Network::start(&tables, |router| match router {
        2 => tls("r2") + &md5("own"),
        3 => tls("r4") + &md5("common"),
        4 => md5("common"),
        // R5 has the wrong key.
        _ => tls(&format!("r{router}")) + &md5("common"),
    });

    network.lab.wait_sessions(4).unwrap();
    let view = network.await_json("show routers", |view| {
        [2, 3].iter().all(|&index| view["routers"][index]["reason"].to_string().contains("TLS"))
    });
    let routers = view["routers"].as_array().unwrap();
    let is_secure = |router: &&Value| {
        router["state"] == "up" && router["tls"] == true && router["tcp_md5"] == true
    };
    assert_eq!(
        routers.iter().filter(is_secure).map(|router| &router["name"]).collect::<Vec<_>>(),
        ["R1", "R2", "R6", "R7"]
    );
    assert!(
        routers[2]["reason"].as_str().unwrap().contains("the TLS handshake failed"),
        "{view:#}"
    );
    assert!(
        routers[3]["reason"].as_str().unwrap().contains("TLS is required, and we refused"),
        "{view:#}"
    );
    assert_eq!(
        network.json("policy add R1 1 R2 R6 R7 --replication non-adjacent")["state"],
        json!("up")
    );
    let stream = network.lab.lab.stream().unwrap();
    stream.advance(100).unwrap();
    assert!(
        stream.finish().unwrap().is_exact() && !network.lab.controller.log().contains("secret")
    );
}
