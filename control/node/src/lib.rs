//! A treesid node: its configuration, the control thread that runs it on real interfaces ([`live`]),
//! and the same node in memory ([`offline`], [`replay`]).

mod capture;
pub mod config;
mod kernel;
pub mod live;
pub mod management;
pub mod offline;
mod pcc;
pub mod pcep;
pub mod replay;
pub mod views;
mod watch;
