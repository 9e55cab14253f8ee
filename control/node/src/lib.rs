//! A treesid node: its configuration, the control thread that runs it on real interfaces ([`live`]),
//! and the same node in memory ([`offline`], [`replay`]).

mod capture;
pub mod config;
pub mod doctor;
pub mod headers;
mod kernel;
pub mod live;
pub mod management;
mod metrics;
pub mod oam;
pub mod offline;
pub mod pcapng;
mod pcc;
pub mod pcep;
pub mod replay;
pub mod state;
pub mod views;
mod watch;
