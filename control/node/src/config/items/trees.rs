//! `[[segment]]` and `[[policy]]`.

use treesid_policy::model::{
    Backup, Branch, CandidatePath, Change, InstanceId, PathId, Policy, PolicyId, Segment, Ttl,
};
use treesid_protocol::table::{Table, Value, ValueError};
use treesid_protocol::values::{Within, keyword};

use super::path::explicit_path;

pub fn tree(table: &Table) -> Result<PolicyId, ValueError> {
    Ok(PolicyId::new(table.required("root")?, table.required("tree_id")?))
}

pub fn segment(value: &Value) -> Result<Change, ValueError> {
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
        branches: table.list_with("branch", branch)?,
    };
    Ok(Change::Segment(tree.instance(instance), Some(segment)))
}

fn branch(value: &Value) -> Result<Branch, ValueError> {
    let table =
        Table::open(value, &["sid", "interface", "next_hop", "policy", "segments", "backup"])?;
    let sid = table.optional("sid")?;
    let backup = |value| {
        let table = Table::open(value, &["sid", "interface", "next_hop", "policy", "segments"])?;
        Ok(Backup { sid: table.optional("sid")?.or(sid), way: explicit_path(&table)? })
    };
    let backups = match table.value("backup") {
        Some(one) if one.get_ref().is_table() => std::slice::from_ref(one),
        _ => table.section("backup")?,
    };
    Ok(Branch {
        sid,
        primary: explicit_path(&table)?,
        backups: backups.iter().map(backup).collect::<Result<_, ValueError>>()?,
    })
}

pub fn is_uniform(table: &Table) -> Result<bool, ValueError> {
    table
        .value("ttl_model")
        .map_or(Ok(false), |value| keyword(value, &[("pipe", false), ("uniform", true)]))
}

pub fn policy(value: &Value, has_pce: bool) -> Result<Change, ValueError> {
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
    if policy.leaves.len() > Policy::MAX_LEAVES {
        return Err(table.error_at(
            "leaves",
            format!("a policy has at most {} leaves", Policy::MAX_LEAVES),
            "share them among several policies",
        ));
    }
    if has_pce && policy.candidate_paths.is_empty() {
        // PCEP knows a policy only by its paths.
        policy.candidate_paths.push(CandidatePath::unbound(PathId::configured(1)));
    }
    Ok(Change::Policy(table.required("tree_id")?, Some(policy)))
}

fn candidate_path(position: u32, value: &Value) -> Result<CandidatePath, ValueError> {
    let table = Table::open(value, &["name", "preference", "discriminator", "instance_id"])?;
    Ok(CandidatePath {
        id: PathId::configured(table.or("discriminator", position)?),
        name: table.optional("name")?,
        preference: table.or("preference", CandidatePath::DEFAULT_PREFERENCE)?,
        instance_id: table.optional("instance_id")?,
        cc_id: 0,
    })
}
