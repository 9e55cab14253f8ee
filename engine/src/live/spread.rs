//! Deciding which packets a hash spreads over the workers' cores, because the NIC does not.

use treesid_bpf::Spread;

use super::config::Switch;
use super::dataplane::Dataplane;
use super::port::PortStatus;

pub(super) fn of_device(setting: Switch, status: &PortStatus, workers: usize) -> Spread {
    match setting {
        _ if workers < 2 => Spread::Nothing,
        Switch::Off => Spread::Nothing,
        Switch::Auto if status.queues.rx as usize >= workers => Spread::Mpls,
        Switch::Auto | Switch::On => Spread::Everything,
    }
}

impl Dataplane {
    /// Sets which packets are spread over the workers' cores by a hash of their flow. With `Auto`
    /// they are the MPLS packets of each device's first queue, and all packets of a device that has
    /// fewer queues than there are workers. It takes effect with the next [`Dataplane::publish`].
    pub fn set_spread(&mut self, setting: Switch) {
        self.requalify |= std::mem::replace(&mut self.spread, setting) != setting;
    }

    /// Returns the setting last given to [`Dataplane::set_spread`].
    pub fn spread(&self) -> Switch {
        self.spread
    }
}
