//! The controller's limits, under caps on its memory and processor time.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use serde_json::json;

use super::rig::*;
use crate::support::cli::run;

fn capped(rig: Rig) -> Rig {
    run(Command::new("prlimit")
        .args(["--data=400000000", "--cpu=60"])
        .arg(format!("--pid={}", rig.controller.pid())))
    .succeeded();
    rig
}

/// The start of a request, on a connection of its own.
fn begin(rig: &Rig, method_and_route: &str, headers: &str) -> TcpStream {
    let mut stream = TcpStream::connect(rig.controller.api().unwrap()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    write!(stream, "{method_and_route} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n").unwrap();
    stream
}

fn status(stream: &mut TcpStream) -> String {
    let mut start = [0; 12];
    stream.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).into()
}

#[test]
fn a_body_over_the_limit_is_refused_whether_or_not_it_says_its_length() {
    let (rig, post) = (capped(Rig::new()), "POST /api/v1/policies");
    assert_eq!(
        status(&mut begin(&rig, post, &format!("Content-Length: {}\r\n", (32 << 20) + 1))),
        "413"
    );
    let mut endless = begin(&rig, post, "Transfer-Encoding: chunked\r\n");
    let chunk = format!("100000\r\n{}\r\n", " ".repeat(1 << 20));
    (0..32).for_each(|_| endless.write_all(chunk.as_bytes()).unwrap());
    endless.write_all(b"1\r\n \r\n").unwrap();
    assert_eq!(status(&mut endless), "413");

    let policy = json!({ "root": "R1", "tree_id": 1, "leaves": ["R2"] }).to_string();
    let largest = " ".repeat((32 << 20) - policy.len()) + &policy;
    assert_eq!(rig.request("POST", "/policies", &largest).0, 201);
}

#[test]
fn a_connection_over_the_limit_waits_for_a_place() {
    let rig = capped(Rig::new());
    let ask = || begin(&rig, "GET /api/v1/status", "");
    let mut open = Vec::from_iter((0..256).map(|_| ask()).map(|mut stream| {
        assert_eq!(status(&mut stream), "200");
        stream
    }));
    let mut waiting = ask();
    // The controller has done other work since that request came.
    write!(open[0], "GET /icon.svg HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    assert!(BufReader::new(&open[0]).split(b'>').any(|text| text.unwrap().ends_with(b"</svg")));
    waiting.set_nonblocking(true).unwrap();
    assert!(waiting.peek(&mut [0]).is_err());
    open.pop();
    waiting.set_nonblocking(false).unwrap();
    assert_eq!(status(&mut waiting), "200");
}

#[test]
fn a_policy_takes_ten_thousand_leaves() {
    let node = |number: u32| {
        format!(
            "[[node]]\nname = \"L{number}\"\naddress = \"10.0.{}.{}\"\n",
            number / 250,
            1 + number % 250
        )
    };
    let rig =
        capped(Rig::with(QUICK, |topology| topology + &(0..9_999).map(node).collect::<String>()));
    let leaves = Vec::from_iter((0..9_999).map(|number| format!("L{number}")).chain(["R7".into()]));
    let body = json!({ "root": "R1", "tree_id": 1, "leaves": leaves }).to_string();
    assert_eq!(rig.request("POST", "/policies", &body).0, 201);
    treesid_lab::wait_clean(&rig.client()).unwrap();
    // Only R7 has links.
    let policy = rig.client().policy(("R1", 1)).unwrap();
    assert_eq!(
        (policy.summary.leaf_count, policy.candidate_paths[0].unreached.len()),
        (10_000, 9_999)
    );
    assert!(policy.summary.active_instance_id.is_some());
}
