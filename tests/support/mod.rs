pub mod captures;
pub mod certificates;
pub mod cli;
pub mod node;
pub mod packets;
pub mod pcep;
