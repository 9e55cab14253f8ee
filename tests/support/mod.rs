pub mod captures;
pub mod cli;
pub mod node;
pub mod packets;
