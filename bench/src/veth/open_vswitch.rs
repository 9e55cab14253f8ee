//! Open vSwitch in the lab: its userspace datapath on `afxdp` ports, with a group of type `all`.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use treesid_lab::{Namespace, wait_until};

use super::trees::{INPUT, Trees, output_name};
use super::{MTU, openflow};

const SCHEMA: &str = "/usr/share/openvswitch/vswitch.ovsschema";
/// libxdp wants a BPF file system. This one is in a mount namespace of the switch's own.
const WITH_BPFFS: &str = "mount -t bpf bpf /sys/fs/bpf && exec ovs-vswitchd";

struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Its polling thread never sleeps, so the switch is stopped except while it is measured.
pub struct OpenVswitch {
    switch: Daemon,
    _database: Daemon,
    _directory: TempDir,
}

impl OpenVswitch {
    pub fn is_installed() -> bool {
        Path::new(SCHEMA).exists()
    }

    pub fn start(namespace: &Namespace, core: usize, trees: &Trees) -> Result<Self> {
        let directory = TempDir::with_prefix("treesid-ovs-")?;
        let folder = directory.path();
        let command = |program: &str| {
            let mut command = namespace.command(program);
            command
                .envs(
                    ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"]
                        .map(|name| (name, folder)),
                )
                .current_dir(folder);
            command
        };
        let spawn = |command: &mut Command, log| {
            Ok::<_, anyhow::Error>(Daemon(command.stderr(File::create(folder.join(log))?).spawn()?))
        };
        let run = |program, arguments: &str| {
            let output = command(program).args(arguments.split(' ')).output()?;
            ensure!(
                output.status.success() && output.stderr.is_empty(),
                "{program}: {}",
                String::from_utf8_lossy(&output.stderr)
            );
            Ok(())
        };

        run("ovsdb-tool", &format!("create conf.db {SCHEMA}"))?;
        let _database =
            spawn(command("ovsdb-server").arg("--remote=punix:db.sock"), "database.log")?;
        wait_until("ovsdb-server", || Ok(run("ovs-vsctl", "--no-wait init").is_ok()))?;
        let mask = format!("{:x}{}", 1 << (core % 4), "0".repeat(core / 4));
        run(
            "ovs-vsctl",
            &format!(
                "--no-wait set Open_vSwitch . other_config:pmd-cpu-mask={mask} other_config:max-idle=3600000"
            ),
        )?;
        let switch =
            spawn(command("unshare").args(["--mount", "sh", "-c", WITH_BPFFS]), "switch.log")?;

        let names = [INPUT.into()].into_iter().chain((0..trees.outputs()).map(output_name));
        let port = |(number, name): (usize, String)| {
            format!(
                " -- add-port lab {name} -- set Interface {name} type=afxdp options:xdp-mode=native ofport_request={number} mtu_request={MTU}"
            )
        };
        let ports: String = (1..).zip(names).map(port).collect();
        let configure = || {
            run(
                "ovs-vsctl",
                &format!(
                    "--timeout=60 add-br lab -- set Bridge lab datapath_type=netdev fail_mode=secure{ports}"
                ),
            )?;
            for (shape, tree) in trees.shapes().filter(|(shape, _)| openflow::can_do(*shape)) {
                for command in openflow::commands(shape, tree) {
                    run("ovs-ofctl", &format!("-O OpenFlow13 {command}"))?;
                }
            }
            Ok::<_, anyhow::Error>(())
        };
        configure().with_context(|| {
            let log = fs::read_to_string(folder.join("switch.log")).unwrap_or_default();
            format!(
                "Open vSwitch did not start\n{}\n",
                log.lines().filter(|line| !line.contains("|INFO|")).collect::<Vec<_>>().join("\n")
            )
        })?;
        let started = Self { switch, _database, _directory: directory };
        started.signal(Signal::SIGSTOP).map(|()| started)
    }

    pub fn while_running<T>(&self, measure: impl FnOnce() -> Result<T>) -> Result<T> {
        self.signal(Signal::SIGCONT)?;
        let result = measure();
        self.signal(Signal::SIGSTOP).and(result)
    }

    fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.switch.0.id() as i32), signal)?)
    }
}
