//! Controllers that share their database in etcd, which also elects their leader.
//!
//! The `election` runs on a thread of its own, so that no long step of the controller costs it the
//! lease. The `log` holds the database. Each write to it is a transaction that etcd carries out only
//! while the writer's key in the election still exists.

mod election;
mod etcd;
mod log;
mod messages;
mod settings;
mod state;

pub(crate) use self::election::join;
pub(crate) use self::log::{CommitError, Log, Unusable};
pub(crate) use self::settings::{EtcdSettings, EtcdTable};
pub(crate) use self::state::{Election, Member, State};
