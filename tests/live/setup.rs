//! `tools/setup` on a machine that lacks FRR and Prometheus, with stand-ins for apt and systemd.

use std::fs;
use std::process::Command;

use crate::support::cli::{repository, run};

#[test]
fn it_starts_and_enables_no_service_even_if_apt_fails() {
    for apt_status in [0, 100] {
        let folder = tempfile::tempdir().unwrap();
        let (log, policy) = (folder.path().join("log"), folder.path().join("policy-rc.d"));
        let apt = format!(
            "[ $1 = update ] && exit; \"$POLICY_RC_D\"; echo \"policy $?\" >>$LOG; exit {apt_status}"
        );
        for (name, script) in [
            ("vtysh", "exit 1"),
            ("promtool", "exit 1"),
            ("apt-get", &apt),
            ("systemctl", "echo $2 $3 >>$LOG"),
        ] {
            let write = "printf '#!/bin/sh\\n%s\\n' \"$1\" | install /dev/stdin \"$0\"";
            run(Command::new("sh").args(["-c", write]).arg(folder.path().join(name)).arg(script))
                .succeeded();
        }
        let path = format!("{}:{}", folder.path().display(), std::env::var("PATH").unwrap());
        let mut setup = Command::new(repository().join("tools/setup"));
        setup.arg("test").env("PATH", path).env("LOG", &log).env("POLICY_RC_D", &policy);
        assert_eq!(run(&mut setup).code, Some(apt_status));
        // Open vSwitch was there before, and is not touched.
        assert_eq!(
            fs::read_to_string(log).unwrap(),
            "policy 101\ndisable frr\nstop frr\ndisable prometheus\nstop prometheus\n"
        );
        assert!(!policy.exists());
    }
}
