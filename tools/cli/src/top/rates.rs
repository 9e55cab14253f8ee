//! Rates, from two samples of the counters. Each is for a second.

use std::collections::HashMap;
use std::net::IpAddr;

use serde::Serialize;
use treesid_management::views::{SidView, TrafficSample, TrafficView};

#[derive(Default, Serialize)]
pub struct Rates {
    /// Those with traffic, the busiest first.
    pub trees: Vec<TreeRates>,
    pub interfaces: Vec<PortRates>,
    pub workers: Vec<WorkerRates>,
    /// The packets that are replicated inside XDP.
    pub in_xdp: f64,
    pub drops: Vec<DropRate>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Rate {
    pub packets: f64,
    pub bits: f64,
}

#[derive(Serialize)]
pub struct TreeRates {
    pub root: IpAddr,
    pub tree_id: u32,
    pub instance_id: u16,
    pub sid: SidView,
    pub received: Rate,
    pub sent: Rate,
    pub delivered: Rate,
}

#[derive(Serialize)]
pub struct PortRates {
    pub name: String,
    pub received: Rate,
    pub sent: Rate,
    pub dropped: f64,
}

#[derive(Serialize)]
pub struct WorkerRates {
    pub core: usize,
    pub received: Rate,
    pub sent: Rate,
    pub dropped: f64,
}

#[derive(Serialize)]
pub struct DropRate {
    pub interface: String,
    pub reason: String,
    pub packets: f64,
    /// Since the router started.
    pub total: u64,
}

impl Rates {
    pub fn between(old: &TrafficSample, new: &TrafficSample) -> Self {
        let seconds = new.seconds - old.seconds;
        let per_second = |old: u64, new: u64| new.saturating_sub(old) as f64 / seconds;
        let rate = |old: TrafficView, new: TrafficView| Rate {
            packets: per_second(old.packets, new.packets),
            bits: 8.0 * per_second(old.bytes, new.bytes),
        };

        let before: HashMap<_, _> = old
            .segments
            .iter()
            .map(|old| (old.sid, [old.received, old.sent, old.delivered]))
            .collect();
        let trees = new.segments.iter().map(|new| {
            let [received, sent, delivered] = before.get(&new.sid).copied().unwrap_or_default();
            let (received, sent, delivered) = (
                rate(received, new.received),
                rate(sent, new.sent),
                rate(delivered, new.delivered),
            );
            TreeRates {
                root: new.root,
                tree_id: new.tree_id,
                instance_id: new.instance_id,
                sid: new.sid,
                received,
                sent,
                delivered,
            }
        });
        let mut trees: Vec<_> = trees.filter(|tree| tree.received.packets > 0.0).collect();
        trees.sort_by(|a, b| b.received.packets.total_cmp(&a.received.packets));

        let (mut interfaces, mut drops) = (Vec::new(), Vec::new());
        for port in &new.counters.interfaces {
            let (name, new) = (&port.name, &port.counters);
            let old = old
                .counters
                .interfaces
                .iter()
                .find(|old| old.name == *name)
                .map_or(new, |old| &old.counters);
            let dropped = per_second(old.drops.values().sum(), new.drops.values().sum());
            interfaces.push(PortRates {
                name: name.clone(),
                received: rate(old.received, new.received),
                sent: rate(old.sent, new.sent),
                dropped,
            });
            drops.extend(new.drops.iter().filter(|(_, total)| **total > 0).map(
                |(reason, &total)| DropRate {
                    interface: name.clone(),
                    reason: reason.clone(),
                    packets: per_second(*old.drops.get(reason).unwrap_or(&0), total),
                    total,
                },
            ));
        }
        drops.sort_by(|a, b| b.packets.total_cmp(&a.packets));

        let workers =
            old.workers.workers.iter().zip(&new.workers.workers).map(|(old, new)| WorkerRates {
                core: new.core,
                received: rate(old.received, new.received),
                sent: rate(old.sent, new.sent),
                dropped: per_second(old.dropped, new.dropped),
            });
        Self {
            trees,
            interfaces,
            workers: workers.collect(),
            in_xdp: per_second(old.workers.received_in_xdp, new.workers.received_in_xdp),
            drops,
        }
    }
}
