//! The controller's database. It is a set of rows, which SQLite, etcd and a backup each hold in a
//! way of their own.

mod backup;
mod replica;
mod row;
mod sqlite;

pub use self::backup::Backup;
pub(crate) use self::replica::Replica;
pub(crate) use self::row::{Key, Row};
pub(crate) use self::sqlite::Database;
