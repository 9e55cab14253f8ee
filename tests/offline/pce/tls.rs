//! TLS on the API, between controllers and to etcd. curl and etcd are the outside peers.

use std::fs;
use std::process::Command;

use treesid_lab::{ControllerProcess, Loopback, wait_until};

use super::rig::*;
use crate::support::certificates::Certificates;
use crate::support::cli::{Ran, binary, run};

#[test]
fn a_cluster_works_with_tls_everywhere_and_with_no_one_who_lacks_a_certificate() {
    let loopback = Loopback::fresh();
    let [etcd_host, first, second] = [200, 254, 252].map(|host| loopback.host(host).to_string());
    let files = Certificates::new(&[
        ("etcd", &etcd_host),
        ("0", &first),
        ("1", &second),
        ("renewed", &first),
    ]);
    files.add_self_signed("stranger", &first);
    let path = |name: &str| files.path(name);
    fs::write(path("token"), "0123456789abcdef").unwrap();
    let flags =
        [("cert-file", "etcd.pem"), ("key-file", "etcd.key"), ("trusted-ca-file", "ca.pem")];
    let flags = flags.map(|(flag, file)| format!("--{flag}={}", path(file)));
    let etcd = etcd(loopback, 1, &[&flags[..], &["--client-cert-auth".into()]].concat());
    let start = |host: &str, name: &str, etcd_ca: &str| {
        let identity = format!(
            "certificate = {:?}, key = {:?}",
            path(&format!("{name}.pem")),
            path(&format!("{name}.key"))
        );
        let tables = format!(
            "{}tls = {{ ca = {:?}, {identity} }}\n[pcep]\nlisten = \"{host}:0\"\n\
             [api]\nlisten = \"{host}:0\"\ntoken_file = {:?}\ntls = {{ ca = {:?}, {identity} }}\n",
            etcd.table(0),
            path(etcd_ca),
            path("token"),
            path("ca.pem")
        );
        ControllerProcess::clustered(binary(), None, &tables, &topology(loopback)).unwrap()
    };
    let ask = |api: String, ca: Option<&str>, words: &str| -> Ran {
        let mut command = Command::new(binary());
        command.args(["pce", "--api", &api, "--token-file", &path("token")]);
        run(command.args(ca.map(|ca| format!("--ca-file={}", path(ca)))).args(words.split(' ')))
    };
    let url = |controller: &ControllerProcess| format!("https://{}", controller.api().unwrap());

    let (leader, follower) = (start(&first, "0", "ca.pem"), start(&second, "1", "ca.pem"));
    assert!(leader.log().contains(&format!("the page on {}", url(&leader))));
    ask(url(&follower), Some("ca.pem"), "policy add R1 1 R2 --no-wait").succeeded();
    assert_eq!(ask(url(&leader), Some("ca.pem"), "show status --json").json()["policies"], 1);
    let curl = |route: &str| {
        let mut command = Command::new("curl");
        command.args(["-sv", "--noproxy", "*", "--cacert", &path("ca.pem")]);
        run(command.arg(url(&leader) + route)).succeeded()
    };
    assert!(curl("/api/v1/status").stdout.contains("the token is missing or wrong"));
    assert!(curl("/metrics").stdout.contains("the token is missing or wrong"));
    ask(url(&leader), None, "show status").failed_with(&["--ca-file", "UnknownIssuer"]);
    ask(leader.api().unwrap().to_string(), None, "show status")
        .failed_with(&["start its address with https://"]);

    // A renewal that is only half done keeps the old certificate.
    fs::copy(path("renewed.pem"), path("0.pem")).unwrap();
    let is_warned =
        || curl("/").stderr.contains("CN=0") && leader.log().contains("keeps its old certificate");
    wait_until("a warning", || Ok(is_warned())).unwrap();
    fs::copy(path("renewed.key"), path("0.key")).unwrap();
    wait_until("the new certificate", || Ok(curl("/").stderr.contains("CN=renewed"))).unwrap();

    for (name, etcd_ca) in [("stranger", "ca.pem"), ("renewed", "stranger.pem")] {
        let outsider = start(&first, name, etcd_ca);
        assert!(
            outsider.log().contains(&format!("cannot use etcd: {etcd_host}")),
            "{}",
            outsider.log()
        );
    }
    let cluster = ask(url(&follower), Some("ca.pem"), "show cluster --json").json();
    assert_eq!(cluster["members"].as_array().unwrap().len(), 2);
}
