//! The kernel, this process's privileges, and what the node needs of the host's addresses and files.

use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::unistd::{AccessFlags, User, access, geteuid, setfsgid, setfsuid};
use treesid_engine::live::{Switch, probe_programs};
use treesid_netlink::{RouteFollower, host_addresses};
use treesid_policy::Router;

use super::Severity::{Advice, Error, Warning};
use super::{Findings, quoted, read};
use crate::config::Config;

const NEEDED: [(u32, &str); 4] =
    [(12, "CAP_NET_ADMIN"), (13, "CAP_NET_RAW"), (38, "CAP_PERFMON"), (39, "CAP_BPF")];
const IPC_LOCK: u32 = 14;
const SYS_NICE: u32 = 23;

fn has(capability: u32) -> bool {
    let status = read("/proc/self/status");
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    effective.unwrap_or(0) >> capability & 1 == 1
}

/// Whether this process may load programs and open sockets. If not, a failure would say nothing of the host.
pub fn may_probe() -> bool {
    NEEDED.iter().all(|(capability, _)| has(*capability))
}

/// The version is only shown. Vendors backport features, so what counts is whether the programs load.
pub fn kernel(mut findings: Findings, config: &Config) {
    let release = read("/proc/sys/kernel/osrelease");
    match may_probe().then(probe_programs) {
        None => findings.ok(format!(
            "Linux {release}; the XDP programs were not tried, for lack of privileges"
        )),
        Some(Ok(None)) => findings.ok(format!("Linux {release} loads the XDP programs")),
        Some(Ok(Some(cause))) => findings.with_advice(
            if config.dataplane.offload.offload == Switch::Off { Advice } else { Warning },
            format!(
                "on Linux {release} the workers replicate every tree, since XDP cannot: {cause}"
            ),
            "use another kernel, and please report this",
        ),
        Some(Err(error)) => findings.with_advice(Error, error.cause, error.cure),
    }
    if !read("/proc/net/protocols").lines().any(|line| line.starts_with("XDP")) {
        findings.with_advice(Error, "it has no AF_XDP", "use a kernel with CONFIG_XDP_SOCKETS");
    }
    if read("/proc/sys/net/core/bpf_jit_enable") == "0" {
        findings.with_command(
            Warning,
            "BPF is interpreted, which is many times slower",
            "sysctl -w net.core.bpf_jit_enable=1".into(),
        );
    }
}

pub fn privileges(mut findings: Findings, config: &Config) {
    let as_root = || format!("sudo treesid run --config {}", quoted(config.file_name()));
    match &Vec::from_iter(NEEDED.iter().filter(|(number, _)| !has(*number)).map(|(_, name)| *name))
        [..]
    {
        [] => findings.ok("this process has the capabilities".into()),
        missing => findings.with_command(
            Error,
            format!("this process lacks {}, which treesid.service grants", missing.join(", ")),
            as_root(),
        ),
    }
    if !has(IPC_LOCK)
        && getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(limit, _)| limit != RLIM_INFINITY)
    {
        findings.with_command(
            Error,
            "without CAP_IPC_LOCK, the workers' frames count against the limit on locked memory",
            "ulimit -l unlimited".into(),
        );
    }
    if !has(SYS_NICE) && !config.protection.sessions.is_empty() {
        findings.with_command(
            Warning,
            "without CAP_SYS_NICE, BFD can be delayed by other work",
            as_root(),
        );
    }
}

/// For the packaged configuration, root opens files as the user that the service runs as.
fn as_its_user<T>(config: &Config, look: impl FnOnce() -> T) -> T {
    let is_packaged =
        geteuid().is_root() && Path::new(config.file_name()).starts_with("/etc/treesid");
    let Some(user) = User::from_name("treesid").ok().flatten().filter(|_| is_packaged) else {
        return look();
    };
    let (group, owner) = (setfsgid(user.gid), setfsuid(user.uid));
    let found = look();
    setfsuid(owner);
    setfsgid(group);
    found
}

/// The kernel's routes take long to read on a host that has many, so they are left alone unless it has labels.
pub fn labels(mut findings: Findings, config: &Config) {
    if ["", "0"].contains(&read("/proc/sys/net/mpls/platform_labels").as_str()) {
        return;
    }
    let Ok(mut router) = Router::with_intent(1, config.intent.clone()) else { return };
    if let Err(error) = RouteFollower::start(&mut router) {
        let finding = format!("the kernel's labels cannot be read: {error}");
        return findings.with_advice(Warning, finding, "compare the file with `ip -M route`");
    }
    for collision in router.label_collisions() {
        let cure = "keep the labels of trees outside the IGP's SRGB and SRLB";
        findings.with_advice(Warning, collision.to_string(), cure);
    }
}

pub fn node(mut findings: Findings, config: &Config) {
    let (node, own) =
        (&config.intent.node, Vec::from_iter(host_addresses().map(|(_, address)| address)));
    let mut wanted = Vec::from_iter(
        [Some(node.address), node.srv6_source.map(IpAddr::V6)].into_iter().flatten(),
    );
    wanted.dedup();
    for address in wanted.into_iter().filter(|address| !own.contains(address)) {
        findings.with_command(
            Warning,
            format!("the host does not have {address}, which ping and ICMPv6 errors need"),
            format!("ip address add {address} dev lo"),
        );
    }
    if node.srv6_source.is_some() && read("/proc/sys/net/ipv6/conf/all/forwarding") == "0" {
        let finding = "the kernel does not forward IPv6, so SRv6 packets for other nodes end here";
        findings.with_command(Warning, finding, "sysctl -w net.ipv6.conf.all.forwarding=1".into());
    }
    if let Err(error) = as_its_user(config, || config.check_host()) {
        error.0.into_iter().for_each(|error| findings.with_advice(Error, error.cause, error.cure));
    }
    match &config.state_directory {
        None if !config.pcep.pces.is_empty() => findings.with_advice(
            Advice,
            "after a restart its trees are gone until a PCE answers",
            "set `directory` under [state]",
        ),
        // That is the service's user, and giving the directory to another would stop its writing.
        Some(path)
            if path
                .metadata()
                .is_ok_and(|found| ![0, geteuid().as_raw()].contains(&found.uid())) => {}
        Some(path)
            if path
                .ancestors()
                .find(|path| path.exists())
                .is_none_or(|path| access(path, AccessFlags::W_OK).is_err()) =>
        {
            let path = quoted(path.display());
            findings.with_command(
                Error,
                format!("this user cannot write in {path}"),
                format!("sudo install -d -m 700 -o \"$(id -un)\" {path}"),
            );
        }
        _ => {}
    }
}
