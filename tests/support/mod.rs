pub mod browser;
pub mod captures;
pub mod certificates;
pub mod cli;
pub mod http;
pub mod node;
pub mod packets;
pub mod pcep;
