//! The ports of a running router, as `show` reports them.

use nix::unistd::{SysconfVar, sysconf};
use treesid_engine::live::{DataplaneError, PortStatus};
use treesid_engine::table::PortId;
use treesid_management::views::{
    CountersView, Filter, InterfaceView, InterfacesView, MemberView, WorkerView, WorkersView,
};
use treesid_netlink::LinkInfo;
use treesid_policy::Router;
use treesid_policy::model::InterfaceName;

use super::table::Ports;

pub fn counters(ports: &Ports, router: &Router, filter: &Filter) -> CountersView {
    let mut view =
        CountersView::new(ports.removed, router.ports().map(|(name, id)| (name, ports.totals(id))));
    view.interfaces.retain(|port| filter.has_interface([&port.name]));
    view
}

pub fn interfaces(
    ports: &mut Ports,
    router: &Router,
    busy_poll: bool,
    filter: &Filter,
) -> Result<InterfacesView, DataplaneError> {
    let all = router.ports().map(|(name, id)| interface_view(ports, router, id, name));
    let interfaces = filter.select(all.filter(|port| filter.has_interface([&port.name])), |port| {
        port.reason.is_none()
    });
    Ok(InterfacesView {
        interfaces,
        workers: workers(ports, router, busy_poll).workers,
        replicator_error: ports.dataplane.replicator_error(),
        frames_lost: ports.dataplane.frames_outstanding()?,
    })
}

pub fn workers(ports: &Ports, router: &Router, busy_poll: bool) -> WorkersView {
    let queues_of = |worker| {
        let attached =
            router.ports().filter_map(|(name, id)| Some((name, ports.attachment(id, name)?)));
        let queues = attached.flat_map(|(name, status)| {
            status.queue_workers.iter().enumerate().map(move |(queue, owner)| (name, queue, *owner))
        });
        queues
            .filter(|(.., owner)| *owner == worker)
            .map(|(name, queue, _)| format!("{name}/{queue}"))
            .collect()
    };
    let workers = ports.dataplane.workers().enumerate().map(|(index, worker)| WorkerView {
        core: worker.core,
        sockets: worker.sockets,
        memory_bytes: worker.memory,
        huge_pages: worker.huge_pages,
        busy_poll,
        queues: queues_of(index),
        received: worker.totals.received.into(),
        received_in_xdp: worker.received_in_xdp,
        sent: worker.totals.sent.into(),
        dropped: worker.totals.drops().map(|(_, count)| count).sum(),
    });
    let in_xdp = router.ports().map(|(_, id)| ports.totals(id).received_in_xdp);
    WorkersView {
        workers: workers.collect(),
        received_in_xdp: ports.removed.received_in_xdp + in_xdp.sum::<u64>(),
    }
}

fn interface_view(
    ports: &Ports,
    router: &Router,
    id: PortId,
    name: InterfaceName,
) -> InterfaceView {
    let (link, status, totals) = (router.link(name), ports.attachment(id, name), ports.totals(id));
    let reason = ports.down_reason(id, name);
    let members = member_views(ports, id, name);
    InterfaceView {
        name: name.to_string(),
        state: if reason.is_none() { "up" } else { "down" }.into(),
        reason,
        sr: router.intent().interfaces.get(&name).is_some_and(|interface| interface.sr),
        mac: link.map(|link| link.mac.to_string()),
        mtu: link.map(|link| link.mtu),
        xdp_mode: status.map(xdp_mode),
        socket_mode: status.map(socket_mode),
        queue_workers: status.map(|status| status.queue_workers.clone()).unwrap_or_default(),
        fallbacks: status
            .into_iter()
            .flat_map(|status| status.fallbacks.clone())
            .chain(ports.mtu_limit(name))
            .chain(ports.upper_devices.advice(name))
            .chain(cpu_limit(ports, id, name))
            .chain(members.iter().filter_map(|member| member.reason.clone()))
            .collect(),
        offload_obstacle: ports.dataplane.why_port_uses_workers(id).map(String::from),
        received: totals.received.into(),
        received_in_xdp: totals.received_in_xdp,
        sent: totals.sent.into(),
        fill_ring_empty: ports.dataplane.fill_ring_empty(id),
        members,
    }
}

fn member_views(ports: &Ports, id: PortId, name: InterfaceName) -> Vec<MemberView> {
    let links = ports.kernel.links();
    let bond = links.named(name).filter(|link| link.is_used_by_members());
    let view = |link: &LinkInfo| {
        let device = ports.dataplane.devices_of(id).find(|it| it.status.ifindex == link.index);
        let state = match device.and_then(|device| device.member) {
            Some(member) if member.sends => "active",
            Some(_) if link.carrier => "standby",
            _ => "down",
        };
        MemberView {
            name: links.spec(link).name,
            state: state.into(),
            reason: ports.bonds.failures.get(&link.index).cloned(),
            xdp_mode: device.map(|device| xdp_mode(device.status)),
            socket_mode: device.map(|device| socket_mode(device.status)),
        }
    };
    bond.into_iter().flat_map(|bond| links.devices(bond)).map(view).collect()
}

fn cpu_limit(ports: &Ports, id: PortId, name: InterfaceName) -> Option<String> {
    let limit = ports
        .dataplane
        .xdp_cpu_limit(id)
        .filter(|_| ports.dataplane.why_port_uses_workers(id).is_none())?;
    let cpus = sysconf(SysconfVar::_NPROCESSORS_ONLN).ok()??;
    (i64::from(limit) < cpus).then(|| {
            format!("it takes XDP frames only from CPUs below {limit}, so packets on others go to the workers; `ethtool -L {name} combined {cpus}` cures that")
        })
}

fn xdp_mode(status: &PortStatus) -> String {
    if status.native_xdp { "native" } else { "generic" }.into()
}

fn socket_mode(status: &PortStatus) -> String {
    if status.zero_copy { "zero-copy" } else { "copy" }.into()
}
