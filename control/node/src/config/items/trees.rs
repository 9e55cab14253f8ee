//! `[[segment]]`, `[[policy]]` and `[[service]]`.

use treesid_policy::model::{
    Backup, Branch, CandidatePath, Change, Egress, Flow, InstanceId, InterfaceName, NextHop,
    PathId, Payload, Policy, PolicyId, Segment, Service, Ttl, Way,
};

use crate::config::reader::{Fault, FromValue, Table, Value};
use crate::config::values::{Within, keyword};

fn tree(table: &Table) -> Result<PolicyId, Fault> {
    Ok(PolicyId::new(table.required("root")?, table.required("tree_id")?))
}

pub fn segment(value: &Value) -> Result<Change, Fault> {
    let table = Table::open(
        value,
        &["root", "tree_id", "instance_id", "sid", "leaf", "hop_limit_threshold", "branch"],
    )?;
    let tree = tree(&table)?;
    let instance = if tree.is_shared() {
        table.or("instance_id", InstanceId(0))?
    } else {
        table.required("instance_id")?
    };
    let segment = Segment {
        sid: table.required("sid")?,
        leaf: table.or("leaf", false)?,
        hop_limit_threshold: table.or("hop_limit_threshold", 0)?,
        branches: table.or("branch", Vec::new())?,
    };
    Ok(Change::Segment(tree.instance(instance), Some(segment)))
}

impl FromValue for Branch {
    fn from_value(value: &Value) -> Result<Self, Fault> {
        let table =
            Table::open(value, &["sid", "interface", "next_hop", "policy", "segments", "backup"])?;
        let sid = table.optional("sid")?;
        let backup = |value| {
            let table =
                Table::open(value, &["sid", "interface", "next_hop", "policy", "segments"])?;
            Ok(Backup { sid: table.optional("sid")?.or(sid), way: way(&table)? })
        };
        let backups = match table.value("backup") {
            Some(one) if one.get_ref().is_table() => std::slice::from_ref(one),
            _ => table.section("backup")?,
        };
        Ok(Self {
            sid,
            primary: way(&table)?,
            backups: backups.iter().map(backup).collect::<Result<_, Fault>>()?,
        })
    }
}

pub(super) fn way(table: &Table) -> Result<Way, Fault> {
    let next_hop = match (table.optional("interface")?, table.optional("next_hop")?) {
        (Some(interface), Some(address)) => Some(NextHop { interface, address }),
        (None, None) => None,
        (Some(_), None) => {
            return Err(table.fault(
                "interface",
                "`interface` needs a `next_hop`",
                "add the neighbor's address on that link",
            ));
        }
        (None, Some(_)) => {
            return Err(table.fault(
                "next_hop",
                "`next_hop` needs an `interface`",
                "add the interface that the neighbor is on",
            ));
        }
    };
    let policy = table.optional("policy")?;
    if policy.is_some() && next_hop.is_some() {
        return Err(table.fault(
            "policy",
            "the policy decides the way out",
            "remove `interface` and `next_hop`",
        ));
    }
    Ok(Way { next_hop, policy, segments: table.or("segments", Vec::new())? })
}

fn is_uniform(table: &Table) -> Result<bool, Fault> {
    table
        .value("ttl_model")
        .map_or(Ok(false), |value| keyword(value, &[("pipe", false), ("uniform", true)]))
}

pub fn policy(value: &Value, has_pce: bool) -> Result<Change, Fault> {
    let table = Table::open(
        value,
        &["tree_id", "name", "binding_sid", "leaves", "ttl", "ttl_model", "candidate_path"],
    )?;
    let paths = (1..)
        .zip(table.section("candidate_path")?)
        .map(|(position, value)| candidate_path(position, value));
    let ttl = table.or("ttl", Within::<1, 255>(Policy::DEFAULT_TTL.value.into()))?;
    let mut policy = Policy {
        name: table.optional("name")?,
        binding_sid: table.optional("binding_sid")?,
        leaves: table.or("leaves", Vec::new())?,
        ttl: Ttl { value: ttl.0 as u8, uniform: is_uniform(&table)? },
        candidate_paths: paths.collect::<Result<_, _>>()?,
    };
    if policy.leaves.len() > Policy::MOST_LEAVES {
        return Err(table.fault(
            "leaves",
            format!("a policy has at most {} leaves", Policy::MOST_LEAVES),
            "share them among several policies",
        ));
    }
    if has_pce && policy.candidate_paths.is_empty() {
        // PCEP knows a policy only by its paths.
        policy.candidate_paths.push(CandidatePath::unbound(PathId::configured(1)));
    }
    Ok(Change::Policy(table.required("tree_id")?, Some(policy)))
}

fn candidate_path(position: u32, value: &Value) -> Result<CandidatePath, Fault> {
    let table = Table::open(value, &["name", "preference", "discriminator", "instance_id"])?;
    Ok(CandidatePath {
        id: PathId::configured(table.or("discriminator", position)?),
        name: table.optional("name")?,
        preference: table.or("preference", CandidatePath::DEFAULT_PREFERENCE)?,
        instance_id: table.optional("instance_id")?,
        cc_id: 0,
    })
}

pub fn service(value: &Value) -> Result<Change, Fault> {
    let keys =
        ["name", "root", "tree_id", "payload", "context", "php", "ttl_model", "ingress", "egress"];
    let table = Table::open(value, &keys)?;
    let service = Service {
        tree: tree(&table)?,
        payload: table.or("payload", Payload::Ip)?,
        context: table.optional("context")?,
        php: table.or("php", true)?,
        uniform_ttl: is_uniform(&table)?,
        ingress: table.or("ingress", Vec::new())?,
        egress: table.or("egress", Vec::new())?,
    };
    Ok(Change::Service(table.required::<String>("name")?.into(), Some(service)))
}

fn vlan(table: &Table) -> Result<Option<u16>, Fault> {
    Ok(table.optional::<Within<1, 4094>>("vlan")?.map(|vlan| vlan.0 as u16))
}

impl FromValue for Flow {
    fn from_value(value: &Value) -> Result<Self, Fault> {
        let table = Table::open(value, &["interface", "vlan", "source", "group"])?;
        let (source, group) = (table.optional("source")?, table.optional("group")?);
        Ok(Self { interface: table.required("interface")?, vlan: vlan(&table)?, source, group })
    }
}

impl FromValue for Egress {
    fn from_value(value: &Value) -> Result<Self, Fault> {
        if !value.get_ref().is_table() {
            return Ok(Self { interface: InterfaceName::from_value(value)?, vlan: None });
        }
        let table = Table::open(value, &["interface", "vlan"])?;
        Ok(Self { interface: table.required("interface")?, vlan: vlan(&table)? })
    }
}
