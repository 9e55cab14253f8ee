//! Tests on real XDP, AF_XDP and veth, in namespaces of their own.

mod appendix;
mod apply;
mod bench;
mod bfd;
mod capture;
mod demo;
mod deployment;
mod differential;
mod doctor;
mod explain;
mod igp;
mod jumbo;
mod kernel;
mod metrics;
mod oam;
mod offload;
mod pce;
mod pcep;
mod pktgen;
mod prober;
mod probes;
mod protection;
mod rig;
mod show;
mod steering;
mod workers;
