//! Starting a guest, by software emulation, and collecting what it leaves.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::{End, Machine, Nic};
use crate::{Daemon, Namespace, pause};

const BOOT_ATTEMPTS: usize = 3;
const BOOT_TIMEOUT: Duration = Duration::from_secs(90);
const TIMEOUT: Duration = Duration::from_secs(12 * 60);
/// Without `tsc=reliable` the guest takes its time from the emulated HPET, which is slow.
const KERNEL_OPTIONS: &str =
    "console=ttyS0 quiet loglevel=5 panic=-1 mitigations=off tsc=reliable net.ifnames=0";

/// What a command in a guest left behind.
#[derive(Debug)]
pub struct Outcome {
    /// The exit status. It is `None` if the guest stopped, or ran out of time, before the command
    /// ended.
    pub code: Option<i32>,
    /// What the command printed.
    pub output: String,
    /// What the kernel and QEMU printed.
    pub console: String,
}

fn queues(nic: Nic) -> u8 {
    if let Nic::Virtio { queues, .. } = nic { queues } else { 1 }
}

impl Machine {
    /// Boots, runs `command` in a shell as root, and stops. It needs root, for the cables' namespace.
    pub fn run(&self, images: &Path, command: &str) -> Result<Outcome> {
        // An emulated core sometimes loses its timer while booting. The command then never starts.
        let mut last_console = String::new();
        for _ in 0..BOOT_ATTEMPTS {
            match self.boot(images, command)? {
                Ok(outcome) => return Ok(outcome),
                Err(console) => last_console = console,
            }
        }
        bail!("the guest did not boot in {BOOT_ATTEMPTS} attempts:\n{last_console}")
    }

    /// The inner error is the console of a guest that never started the command.
    fn boot(&self, images: &Path, command: &str) -> Result<Result<Outcome, String>> {
        let (cables, kernel) = (self.lay_cables()?, self.kernel.folder(images));
        let folder = Daemon::folder(&[("script", &self.script(&kernel, command))])?;
        let (exchange, qemu) = (folder.path().display().to_string(), images.join("qemu/usr"));
        let mut boot = cables.command(qemu.join("bin/qemu-system-x86_64"));
        let options = "-accel tcg,thread=multi -M q35 -cpu max,la57=off -m 3G -nodefaults \
            -nic none -display none -no-reboot -no-user-config";
        boot.args(options.split_whitespace()).args(["-smp", &self.cores.to_string()]);
        for firmware in ["share/qemu", "share/seabios"] {
            boot.arg("-L").arg(qemu.join(firmware));
        }
        boot.arg("-kernel").arg(kernel.join("kernel")).arg("-initrd").arg(kernel.join("initrd"));
        boot.args(["-append", KERNEL_OPTIONS]);
        boot.args(["-serial", &format!("file:{exchange}/console")]);
        boot.args([
            "-virtfs",
            "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
        ]);
        boot.args([
            "-virtfs",
            &format!("local,path={exchange},mount_tag=exchange,security_model=none"),
        ]);
        // The guest reaches the monitor through a serial port, to pull its own cables.
        boot.args([
            "-chardev",
            &format!("socket,id=monitor,path={exchange}/monitor,server=on,wait=off"),
        ]);
        boot.args([
            "-chardev",
            &format!("socket,id=port,path={exchange}/monitor"),
            "-mon",
            "monitor",
        ]);
        boot.args(["-device", "virtio-serial-pci", "-device", "virtserialport,chardev=port"]);
        for (cable, end, nic) in self.ends() {
            add_nic(&mut boot, cable, end, nic);
        }

        let mut guest = Daemon::spawn(boot, folder).context("cannot start QEMU")?;
        let (start, output) = (Instant::now(), guest.path("output"));
        while guest.is_running()
            && start.elapsed() < if output.exists() { TIMEOUT } else { BOOT_TIMEOUT }
        {
            pause(Duration::from_millis(50))?;
        }
        let read = |file| {
            String::from_utf8_lossy(&fs::read(guest.path(file)).unwrap_or_default()).into_owned()
        };
        let console = read("console") + &guest.log();
        Ok(match output.exists() {
            true => Ok(Outcome {
                code: read("code").trim().parse().ok(),
                output: read("output"),
                console,
            }),
            false => Err(console),
        })
    }

    fn ends(&self) -> impl Iterator<Item = (usize, End, Nic)> {
        let cables = self.nics.iter().enumerate();
        cables.flat_map(|(cable, &nic)| [(cable, End::Near, nic), (cable, End::Far, Nic::VIRTIO)])
    }

    fn lay_cables(&self) -> Result<Namespace> {
        let cables = Namespace::new()?;
        cables.sysctl(&[("ipv6/conf/default/disable_ipv6", "1")])?;
        let bridges = (0..self.nics.len()).map(|cable| {
            format!("link add cable{cable} up type bridge mcast_snooping 0 ageing_time 0\n")
        });
        let taps = self.ends().map(|(cable, end, nic)| {
            let (tap, queues) = (end.id(cable), if queues(nic) > 1 { "multi_queue" } else { "" });
            // The mask lets LACP through.
            format!(
                "tuntap add dev {tap} mode tap vnet_hdr {queues}\n\
                link set dev {tap} master cable{cable} mtu 9216 txqueuelen 10000 up\n\
                link set dev {tap} type bridge_slave learning off group_fwd_mask 0x4\n"
            )
        });
        cables.ip(&bridges.chain(taps).collect::<String>()).map(|()| cables)
    }

    /// It sleeps on each core first, so that a guest with a dead timer never starts the command.
    fn script(&self, kernel: &Path, command: &str) -> String {
        let mut drivers = Vec::from_iter(self.ends().map(|(.., nic)| nic.driver()));
        drivers.push("veth");
        format!(
            "export PATH=/usr/sbin:/usr/bin:/sbin:/bin
            mkdir -p /lib/modules
            mount --bind '{kernel}/lib/modules' /lib/modules
            modprobe -a {drivers}
            for core in $(seq 0 {last_core}); do taskset -c $core sleep 0.05; done
            ({command}) >/run/vm/output 2>&1
            echo $? >/run/vm/code
            echo b >/proc/sysrq-trigger
            ",
            kernel = kernel.display(),
            drivers = drivers.join(" "),
            last_core = self.cores - 1,
        )
    }
}

fn add_nic(boot: &mut Command, cable: usize, end: End, nic: Nic) {
    let (id, slot) = (end.id(cable), 2 * cable + end as usize + 1);
    let model = match nic {
        Nic::Virtio { zero_copy, queues } => {
            let dma = if zero_copy { ",iommu_platform=on" } else { "" };
            let many = if queues > 1 {
                format!(",mq=on,vectors={}", 2 * queues + 2)
            } else {
                String::new()
            };
            // A far end stands for a switch, which sends whole frames and has a speed for LACP to go by.
            let plain =
                if end == End::Far { ",csum=off,gso=off,speed=1000,duplex=full" } else { "" };
            format!("virtio-net-pci,disable-legacy=on{dma}{many}{plain}")
        }
        other => other.driver().into(),
    };
    let queues = if queues(nic) > 1 { format!(",queues={}", queues(nic)) } else { String::new() };
    boot.args([
        "-netdev",
        &format!("tap,id=to-{id},ifname={id},script=no,downscript=no,vhost=off{queues}"),
    ]);
    boot.args(["-device", &format!("pcie-root-port,id=slot{slot},chassis={slot},io-reserve=0")]);
    let place = format!("id={id},bus=slot{slot},netdev=to-{id},mac={},romfile=", end.mac(cable));
    boot.args(["-device", &format!("{model},{place}")]);
}
