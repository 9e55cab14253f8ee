//! The controller, with simulated routers on loopback.

mod api;
mod backup;
mod broken;
mod cluster;
mod compute;
mod constraints;
mod failures;
mod files;
mod learning;
mod limits;
mod page;
mod previews;
mod programming;
mod properties;
mod released;
mod restart;
mod rig;
mod searches;
mod tls;
mod unknown;
