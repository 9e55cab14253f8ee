//! The ports of a running router, as `show` reports them.

use treesid_engine::live::DataplaneError;
use treesid_engine::table::PortId;
use treesid_policy::model::InterfaceName;

use super::node::Node;
use crate::views::{CountersView, InterfaceView, InterfacesView, WorkerView};

impl Node {
    pub(super) fn counters_view(&self) -> CountersView {
        CountersView::new(
            self.ports.removed,
            self.router.ports().map(|(name, id)| (name, self.totals(id))),
        )
    }

    pub(super) fn interfaces_view(&mut self) -> Result<InterfacesView, DataplaneError> {
        let interfaces =
            self.router.ports().map(|(name, id)| self.interface_view(id, name)).collect();
        let workers = self.dataplane.workers().map(|worker| WorkerView {
            core: worker.core,
            sockets: worker.sockets,
            memory_bytes: worker.memory,
            huge_pages: worker.huge_pages,
            busy_poll: self.settings.busy_poll,
        });
        Ok(InterfacesView {
            interfaces,
            workers: workers.collect(),
            frames_lost: self.dataplane.frames_outstanding()?,
        })
    }

    fn interface_view(&self, id: PortId, name: InterfaceName) -> InterfaceView {
        let (link, status, totals) =
            (self.router.link(name), self.attachment(id, name), self.totals(id));
        let reason = self.down_reason(id, name);
        InterfaceView {
            name: name.to_string(),
            state: if reason.is_none() { "up" } else { "down" }.into(),
            reason,
            sr: self.router.intent().interfaces.get(&name).is_some_and(|interface| interface.sr),
            mac: link.map(|link| link.mac.to_string()),
            mtu: link.map(|link| link.mtu),
            xdp_mode: status
                .map(|status| if status.native_xdp { "native" } else { "generic" }.into()),
            socket_mode: status
                .map(|status| if status.zero_copy { "zero-copy" } else { "copy" }.into()),
            queue_workers: status.map(|status| status.queue_workers.clone()).unwrap_or_default(),
            fallbacks: status
                .into_iter()
                .flat_map(|status| status.fallbacks.clone())
                .chain(self.mtu_limit(name))
                .collect(),
            offload_obstacle: self.dataplane.why_port_uses_workers(id).map(String::from),
            received: totals.received.into(),
            received_in_xdp: totals.received_in_xdp,
            sent: totals.sent.into(),
        }
    }
}
