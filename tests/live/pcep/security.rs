//! TLS (RFC 8253) and TCP-MD5. The other end of TLS is OpenSSL's server.

use std::fs;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::time::Duration;

use treesid_lab::{RouterProcess, wait_for, wait_until};
use treesid_transport::Md5Key;

use super::draft::*;
use super::pce::*;
use crate::live::rig::*;
use crate::support::certificates::Certificates;
use crate::support::cli::KillOnDrop;
use crate::support::node::*;

const START_TLS: [u8; 4] = [0x20, 13, 0, 4];

/// Exchanges StartTLS, and hands the connection to a server that shows `identity` and demands a certificate.
fn secure(mut tcp: TcpStream, files: &Certificates, identity: &str) -> (Pce, KillOnDrop) {
    let mut first = [0; 4];
    tcp.read_exact(&mut first).and_then(|()| tcp.write_all(&START_TLS)).unwrap();
    assert_eq!(first, START_TLS);
    let ((clear, inner), socket) = (UnixStream::pair().unwrap(), files.path("socket"));
    let _ = fs::remove_file(&socket);
    let mut command = Command::new("openssl");
    command.args([
        "s_server",
        "-quiet",
        "-Verify",
        "1",
        "-verify_return_error",
        "-unix",
        &socket,
        "-CAfile",
        &files.path("ca.pem"),
    ]);
    command.args([
        "-cert",
        &files.path(&format!("{identity}.pem")),
        "-key",
        &files.path(&format!("{identity}.key")),
    ]);
    let server = command
        .stdin(OwnedFd::from(inner.try_clone().unwrap()))
        .stdout(OwnedFd::from(inner))
        .stderr(Stdio::null())
        .spawn();
    let server = KillOnDrop(server.unwrap());
    let mut unix = wait_for("OpenSSL", || Ok(UnixStream::connect(&socket).ok())).unwrap();
    let (mut tcp_copy, mut unix_copy) = (tcp.try_clone().unwrap(), unix.try_clone().unwrap());
    std::thread::spawn(move || io::copy(&mut tcp_copy, &mut unix_copy));
    std::thread::spawn(move || (io::copy(&mut unix, &mut tcp), tcp.shutdown(Shutdown::Both)));
    clear.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    (Pce::over(clear), server)
}

fn with_tls(files: &Certificates, trust: &str) -> String {
    config(&format!(
        "{AT_LOOPBACK}tls = {{ certificate = {:?}, key = {:?}, {trust} }}\n",
        files.path("router.pem"),
        files.path("router.key")
    ))
}

#[track_caller]
fn await_reason(router: &RouterProcess, words: &str) {
    await_logged(router, words);
    assert_ne!(show(router, "pcep")["pces"][0]["state"], "up");
}

fn assert_works(pce: Pce, router: &RouterProcess, secret: &str) -> Pce {
    let mut pce = pce.opened(&full_offer());
    pce.synchronization();
    pce.initiate(&(transit(1, "t").new_one().with(N) + &cci(1, 15000))).succeeds();
    let seen = router.log()
        + &show(router, "pcep").to_string()
        + &client(router, &[&"show", &"pcep"]).succeeded().stdout;
    assert!(!seen.contains(secret), "{seen}");
    pce
}

#[test]
fn tls_proves_both_sides_and_never_falls_back() {
    let (rig, files) = (
        Rig::new(&PORTS),
        Certificates::new(&[("router", HERE), ("pce", "127.0.0.1"), ("other", "127.0.0.9")]),
    );
    files.add_self_signed("stranger", "127.0.0.1");
    let listener = Listener::at(&rig.node, "127.0.0.1:4189");
    let router = rig.start(&with_tls(&files, &format!("ca = {:?}", files.path("ca.pem"))));

    let mut clear = Pce::over(listener.connection());
    clear.send(&open(30, 120, &full_offer()));
    treesid_lab::wait_until("the router to close", || Ok(clear.read().is_none())).unwrap();
    assert_eq!(clear.heard, [START_TLS.into(), error(None, 1, 1)], "no Open in clear");
    for (identity, words) in [("stranger", "UnknownIssuer"), ("other", "not valid for name")] {
        let _attempt = secure(listener.connection(), &files, identity);
        await_reason(&router, words);
    }
    let (pce, server) = secure(listener.connection(), &files, "pce");
    let key = fs::read_to_string(files.path("router.key")).unwrap();
    let _pce = assert_works(pce, &router, key.lines().nth(1).unwrap());
    assert_eq!(show(&router, "pcep")["pces"][0]["fingerprint"], files.fingerprint("pce"));

    router.apply(&config("")).unwrap();
    drop((server, listener));
    let listener = Listener::at(&rig.node, "127.0.0.1:4189");
    router
        .apply(&with_tls(&files, &format!("fingerprints = [{:?}]", files.fingerprint("stranger"))))
        .unwrap();
    let refused = secure(listener.connection(), &files, "pce");
    await_reason(&router, "ApplicationVerificationFailure");
    drop(refused);
    let (pce, _server) = secure(listener.connection(), &files, "stranger");
    assert_works(pce, &router, key.lines().nth(1).unwrap());

    let refusal = router.apply(&with_tls(&files, "ca = \"/nowhere.pem\"")).unwrap_err().to_string();
    assert!(refusal.contains("cannot read /nowhere.pem"), "{refusal}");
}

#[test]
fn tcp_md5_signs_every_segment_and_a_wrong_key_gets_no_connection() {
    const SECRET: &str = "a shared secret";
    let (rig, folder) = (Rig::new(&PORTS), tempfile::tempdir().unwrap());
    rig.node.ip("address add 2001:db8:a::1/64 dev a").unwrap();
    rig.peers["a"].ip("address add 2001:db8:a::2/64 dev eth0").unwrap();
    let [right, wrong] = [SECRET, "another"].map(|key| {
        let path = folder.path().join(key.len().to_string());
        fs::write(&path, format!("{key}\n")).map(|()| path).unwrap()
    });
    let failures = || {
        let table = rig.peers["a"]
            .enter(|| Ok(fs::read_to_string("/proc/thread-self/net/netstat")?))
            .unwrap();
        let [names, counts] = [0, 1].map(|line| table.lines().nth(line).unwrap().split(' '));
        names
            .zip(counts)
            .find_map(|(name, count)| {
                (name == "TCPMD5Failure").then(|| count.parse::<u64>().unwrap())
            })
            .unwrap()
    };
    let router = rig.start(&config(""));
    for (own, pce) in [("10.0.0.1", "10.0.0.2"), ("2001:db8:a::1", "2001:db8:a::2")] {
        let listener = Listener::at(
            &rig.peers["a"],
            &std::net::SocketAddr::new(pce.parse().unwrap(), 4189).to_string(),
        );
        Md5Key::read(&right).unwrap().protect(&listener.0, own.parse().unwrap()).unwrap();
        let file = |key| {
            config(&format!(
                "[[pce]]\naddress = \"{pce}\"\nsource = \"{own}\"\nmd5_key_file = {key:?}\n"
            ))
        };
        let before = failures();
        router.apply(&file(&wrong)).unwrap();
        wait_until("the kernel to refuse a signature", || Ok(failures() > before)).unwrap();
        assert_eq!(show(&router, "pcep")["pces"][0]["state"], "connecting");

        router.apply(&file(&right)).unwrap();
        let mut pce = Pce::over(listener.connection()).opened(&full_offer());
        pce.synchronization();
        let shown = show(&router, "pcep");
        assert!(
            shown["pces"][0]["tcp_md5"] == true
                && !(router.log() + &shown.to_string()).contains(SECRET)
        );
    }
}
