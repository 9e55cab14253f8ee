//! What the control thread and the detector's thread tell each other.

use std::sync::mpsc;

use af_xdp::Doorbell;
use treesid_engine::table::{Monitor, PortId};
use treesid_management::views::BfdView;
use treesid_policy::model::{InterfaceName, NextHop};
use treesid_policy::network::{Health, MonitorTarget};

use crate::settings::ProtectionSettings;

pub struct Doorbells {
    pub commands: Doorbell,
    pub events: Doorbell,
}

pub enum Command {
    Configure(ProtectionSettings, Vec<(InterfaceName, PortId)>),
    Show(mpsc::Sender<BfdView>),
}

pub enum Event {
    /// None once it is no longer watched.
    Health(MonitorTarget, Option<(Monitor, Health)>),
    /// For the log, which that thread must not wait for: a BFD session is up, or why it is down.
    Session(NextHop, Result<(), String>),
    Warning(String),
}
