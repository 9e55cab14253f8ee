//! A node in memory, with the links that its configuration declares and no kernel.

mod node;
mod pcc;

pub use treesid_engine::memory::Emitted;

pub use self::node::OfflineNode;
pub use self::pcc::OfflinePcc;
