//! Tests on real XDP, AF_XDP and veth, in namespaces of their own.

mod appendix;
mod apply;
mod bench;
mod demo;
mod differential;
mod kernel;
mod offload;
mod pce;
mod pcep;
mod pktgen;
mod probes;
mod rig;
mod steering;
mod workers;
