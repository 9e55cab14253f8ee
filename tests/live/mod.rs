//! Tests on real XDP, AF_XDP and veth, in namespaces of their own.

mod appendix;
mod apply;
mod bench;
mod bfd;
mod demo;
mod differential;
mod kernel;
mod offload;
mod pce;
mod pcep;
mod pktgen;
mod prober;
mod probes;
mod protection;
mod rig;
mod steering;
mod workers;
