//! Generated configurations. Every choice comes from a few values, so that things collide and match.

use proptest::option::weighted;
use proptest::prelude::*;

use crate::support::node::{PORTS, expand, interfaces, neighbor, with_mtu};

pub const CORE: [&str; 3] = ["a", "b", "c"];
pub const GROUPS: [(&str, &str); 3] =
    [("198.51.100.1", "232.1.1.1"), ("198.51.100.2", "232.1.1.1"), ("2001:db8:5::1", "ff3e::1")];
/// Own SIDs are numbered: two instances and a Binding SID for each tree.
pub const OWN_SIDS: usize = 3 * TREES;
const TREES: usize = 3;

pub fn own_label(number: usize) -> u32 {
    15000 + number as u32
}

pub fn own_sid(number: usize) -> String {
    format!("2001:db8:2:{number}::")
}

/// Another node's SID. Label 100 + N is in the unicast table, and so is a route for the Nth locator.
pub fn far_label(number: usize) -> u32 {
    100 + number as u32
}

pub fn far_sid(number: usize) -> String {
    format!("2001:db8:f:{number}::1")
}

#[derive(Clone, Debug, PartialEq)]
pub struct Branch {
    /// None pops, for MPLS.
    pub sid: Option<usize>,
    pub port: Option<usize>,
    pub segments: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Instance {
    pub leaf: bool,
    pub threshold: u8,
    pub branches: Vec<Branch>,
    /// Of its candidate path, if it has one.
    pub preference: Option<u32>,
}

#[derive(Clone, Debug)]
pub struct Service {
    pub context: Option<usize>,
    pub egress: Vec<&'static str>,
}

#[derive(Clone, Debug)]
pub struct Tree {
    pub srv6: bool,
    pub rooted_here: bool,
    pub uniform: bool,
    pub instances: [Option<Instance>; 2],
    /// The one with index N has context N, but the first has none.
    pub services: [Option<Service>; 3],
}

#[derive(Clone, Debug)]
pub struct Setup {
    pub trees: [Tree; TREES],
    /// Rotates the own SIDs among their owners.
    pub shift: usize,
    pub small_mtu: [bool; 6],
    pub resolved: [bool; 3],
    /// For each far node: the port, and whether its label is popped.
    pub unicast: [Option<(usize, bool)>; 3],
    /// The tree and service that take (S,G) of the first source, (*,G), and the IPv6 group.
    pub steering: [Option<(usize, usize)>; 3],
}

fn instance(srv6: bool) -> impl Strategy<Value = Instance> {
    let branch = (
        weighted(0.85, 0..3_usize),
        weighted(0.6, 0..3_usize),
        prop::collection::vec(0..3_usize, 0..3),
    );
    let branch = branch.prop_map(move |(sid, port, segments)| {
        let needs_sid = srv6 || port.is_none() && segments.is_empty();
        Branch { sid: sid.or(needs_sid.then_some(0)), port, segments }
    });
    let fields = (
        any::<bool>(),
        prop::sample::select(&[0, 0, 10][..]),
        prop::collection::vec(branch, 0..5),
        weighted(0.8, 99..102_u32),
    );
    fields.prop_map(move |(leaf, threshold, drawn, preference)| {
        let branches = drawn
            .iter()
            .enumerate()
            .filter(|(at, branch)| !drawn[..*at].contains(branch))
            .map(|(_, branch)| branch.clone());
        Instance {
            leaf,
            threshold: if srv6 { threshold } else { 0 },
            branches: branches.collect(),
            preference,
        }
    })
}

fn tree() -> impl Strategy<Value = Tree> {
    let service = |context| {
        weighted(
            0.7,
            prop::sample::subsequence(&["rx", "rx2"][..], 0..=2)
                .prop_map(move |egress| Service { context, egress }),
        )
    };
    any::<(bool, bool, bool)>().prop_flat_map(move |(srv6, rooted_here, uniform)| {
        (
            [weighted(0.9, instance(srv6)), weighted(0.7, instance(srv6))],
            [service(None), service(Some(1)), service(Some(2))],
        )
            .prop_map(move |(instances, services)| Tree {
                srv6,
                rooted_here,
                uniform,
                instances,
                services,
            })
    })
}

impl Setup {
    pub fn any() -> impl Strategy<Value = Self> {
        let unicast = prop::array::uniform3(weighted(0.85, (0..3_usize, any::<bool>())));
        let links = (
            prop::array::uniform6(prop::bool::weighted(0.2)),
            prop::array::uniform3(prop::bool::weighted(0.85)),
        );
        (
            prop::array::uniform3(tree()),
            0..2_usize,
            links,
            unicast,
            prop::array::uniform3(weighted(0.9, (0..TREES, 0..3_usize))),
        )
            .prop_map(|(trees, shift, (small_mtu, resolved), unicast, steering)| Self {
                trees,
                shift,
                small_mtu,
                resolved,
                unicast,
                steering,
            })
    }

    /// Each differs from the one before in one part, so that the rest is not recompiled.
    pub fn history() -> impl Strategy<Value = Vec<Self>> {
        (Self::any(), prop::collection::vec((Self::any(), 0..8, 0..TREES), 0..5)).prop_map(
            |(first, steps)| {
                let mut history = vec![first];
                for (donor, part, tree) in steps {
                    let mut next = history[history.len() - 1].clone();
                    let (old, new) = (&mut next.trees[tree], donor.trees[tree].clone());
                    match part {
                        0 => next.shift = donor.shift,
                        1 => next.small_mtu = donor.small_mtu,
                        2 => next.resolved = donor.resolved,
                        3 => next.unicast = donor.unicast,
                        4 => next.steering = donor.steering,
                        5 => old.services = new.services,
                        6 if old.srv6 == new.srv6 => old.instances[1].clone_from(&new.instances[1]),
                        _ => *old = new,
                    }
                    history.push(next);
                }
                history
            },
        )
    }

    /// Without what a live router's links cannot be made to do: a small MTU where packets come in,
    /// which veth would enforce, and a neighbor that `apply` would wait for.
    pub fn for_real_links(mut self) -> Self {
        (self.small_mtu[0], self.small_mtu[3], self.resolved) = (false, false, [true; 3]);
        self
    }

    pub fn mtu(&self, port: &str) -> usize {
        if self.small_mtu[PORTS.iter().position(|name| *name == port).unwrap()] {
            200
        } else {
            1500
        }
    }

    /// The tree, and its instance or with 2 its Binding SID, that an own SID stands for.
    pub fn owner(&self, number: usize) -> (&Tree, usize) {
        let slot = (number + OWN_SIDS - self.shift) % OWN_SIDS;
        (&self.trees[slot / 3], slot % 3)
    }

    pub fn config(&self) -> String {
        let node = interfaces(&PORTS).replace("[node]\n", "[node]\nicmp_errors_per_second = 0\n");
        let mut text = PORTS.iter().fold(node, |text, port| with_mtu(&text, port, self.mtu(port)));
        text.extend(
            CORE.iter()
                .zip(self.resolved)
                .filter(|(_, resolved)| *resolved)
                .map(|(port, _)| neighbor(port)),
        );
        for (far, (port, pops)) in
            self.unicast.iter().enumerate().filter_map(|(far, way)| Some((far, (*way)?)))
        {
            let (port, out) = (
                CORE[port],
                if pops { String::new() } else { format!(", out_label = {}", 200 + far) },
            );
            text += &format!("[[label]]\nlabel = {}\nvia = [{{ @{port}{out} }}]\n", far_label(far));
            text +=
                &format!("[[route]]\nprefix = \"2001:db8:f:{far}::/64\"\nvia = [{{ @{port} }}]\n");
        }
        text.extend((0..TREES).map(|id| self.tree_config(id)));
        expand(&text)
    }

    fn tree_config(&self, id: usize) -> String {
        let tree = &self.trees[id];
        let written = |label: u32, sid: String| {
            if tree.srv6 { format!("{sid:?}") } else { label.to_string() }
        };
        let own = |slot: usize| (3 * id + slot + self.shift) % OWN_SIDS;
        let (own, far) = (
            |slot| written(own_label(own(slot)), own_sid(own(slot))),
            |number| written(far_label(number), far_sid(number)),
        );
        let name =
            format!("root = \"192.0.2.{}\"\ntree_id = {id}\n", 1 + u8::from(tree.rooted_here));
        let (mut text, mut paths) = (String::new(), String::new());
        for (slot, instance) in tree
            .instances
            .iter()
            .enumerate()
            .filter_map(|(slot, instance)| Some((slot, instance.as_ref()?)))
        {
            text += &format!(
                "[[segment]]\n{name}instance_id = {slot}\nsid = {}\nleaf = {}\nhop_limit_threshold = {}\nbranch = [\n",
                own(slot),
                instance.leaf,
                instance.threshold
            );
            for Branch { sid, port, segments } in &instance.branches {
                let list = format!(
                    "segments = [{}]",
                    segments.iter().map(|&number| far(number)).collect::<Vec<_>>().join(", ")
                );
                let fields = [
                    Some(list),
                    sid.map(|sid| format!("sid = {}", far(sid))),
                    port.map(|port| format!("@{}", CORE[port])),
                ];
                text += &format!(
                    "{{ {} }},\n",
                    fields.into_iter().flatten().collect::<Vec<_>>().join(", ")
                );
            }
            text += "]\n";
            paths.extend(instance.preference.map(|preference| {
                format!("{{ instance_id = {slot}, preference = {preference} }},")
            }));
        }
        if tree.rooted_here {
            let model = if tree.uniform { "uniform" } else { "pipe" };
            text += &format!(
                "[[policy]]\ntree_id = {id}\nbinding_sid = {}\nttl_model = \"{model}\"\ncandidate_path = [{paths}]\n",
                own(2)
            );
        }
        let flows = [
            format!("source = \"{}\", group = \"{}\"", GROUPS[0].0, GROUPS[0].1),
            format!("group = \"{}\"", GROUPS[1].1),
            format!("group = \"{}\"", GROUPS[2].1),
        ];
        for (index, service) in tree
            .services
            .iter()
            .enumerate()
            .filter_map(|(index, service)| Some((index, service.as_ref()?)))
        {
            let taken = flows
                .iter()
                .zip(self.steering)
                .filter(|(_, target)| tree.rooted_here && *target == Some((id, index)));
            let ingress: String =
                taken.map(|(flow, _)| format!("{{ interface = \"src\", {flow} }},")).collect();
            text += &format!(
                "[[service]]\nname = \"{id}.{index}\"\n{name}php = false\ningress = [{ingress}]\negress = {:?}\n",
                service.egress
            );
            text.extend(service.context.map(|number| {
                format!("context = {}\n", written(context_label(number), context_sid(number)))
            }));
        }
        text
    }
}

pub fn context_label(number: usize) -> u32 {
    20000 + number as u32
}

pub fn context_sid(number: usize) -> String {
    format!("2001:db8:c::{number}")
}
