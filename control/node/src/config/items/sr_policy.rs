//! `[[sr_policy]]` and `[[forwarding_class]]`.

use std::net::IpAddr;

use treesid_policy::model::{
    CandidatePath, Change, ClassMap, ExplicitPath, ListClass, LspMultipath, Opposite, PathId,
    SegmentList, SrPath, SrPolicy, SrPolicyId,
};
use treesid_protocol::table::{FromValue, Table, Value, ValueError};
use treesid_protocol::values::{Within, keyword};

use super::path::{Color, explicit_path, sr_policy_id};

pub fn sr_policy(value: &Value) -> Result<Change, ValueError> {
    let table =
        Table::open(value, &["color", "endpoint", "name", "binding_sid", "candidate_path"])?;
    let id = sr_policy_id(&table)?;
    let paths = (1..)
        .zip(table.section("candidate_path")?)
        .map(|(position, value)| candidate_path(position, value, id.endpoint));
    let mut candidate_paths = paths.collect::<Result<Vec<_>, _>>()?;
    if candidate_paths.is_empty() {
        // PCEP knows a policy only by its paths.
        let preference = CandidatePath::DEFAULT_PREFERENCE;
        candidate_paths.push(SrPath {
            id: PathId::configured(1),
            name: None,
            preference,
            lists: Vec::new(),
            multipath: None,
        });
    }
    Ok(Change::SrPolicy(
        id,
        Some(SrPolicy {
            name: table.optional("name")?,
            binding_sid: table.optional("binding_sid")?,
            candidate_paths,
        }),
    ))
}

fn candidate_path(position: u32, value: &Value, endpoint: IpAddr) -> Result<SrPath, ValueError> {
    let table = Table::open(value, &["name", "preference", "discriminator", "multipath", "list"])?;
    Ok(SrPath {
        id: PathId::configured(table.or("discriminator", position)?),
        name: table.optional("name")?,
        preference: table.or("preference", CandidatePath::DEFAULT_PREFERENCE)?,
        lists: (1..)
            .zip(table.section("list")?)
            .map(|(position, value)| list(position, value, endpoint))
            .collect::<Result<_, _>>()?,
        multipath: table.optional_with("multipath", multipath)?,
    })
}

fn multipath(value: &Value) -> Result<LspMultipath, ValueError> {
    let table = Table::open(value, &["paths", "opposite_direction"])?;
    let paths = table.optional::<Within<1, 255>>("paths")?.map(|paths| paths.0 as u16);
    Ok(LspMultipath { paths, opposite_direction: table.optional("opposite_direction")? })
}

fn list(position: u32, value: &Value, endpoint: IpAddr) -> Result<SegmentList, ValueError> {
    let table = Table::open(
        value,
        &[
            "segments",
            "interface",
            "next_hop",
            "color",
            "weight",
            "class",
            "id",
            "reverse",
            "opposite",
        ],
    )?;
    let (own, color) = (explicit_path(&table)?, table.optional::<Color>("color")?);
    if color.is_some() && own != ExplicitPath::default() {
        return Err(table.error_at(
            "color",
            "a list is a color or SIDs, not both",
            "put the SIDs in the policy of that color",
        ));
    }
    Ok(SegmentList {
        id: table.or("id", position)?,
        weight: table.or("weight", 1)?,
        class: table
            .optional::<Within<0, 7>>("class")?
            .map(|class| ListClass::Forwarding(class.0 as u8)),
        is_reverse: table.or("reverse", false)?,
        opposites: table.list_with("opposite", opposite)?,
        way: ExplicitPath {
            policy: color.map(|color| SrPolicyId { color: color.0, endpoint }),
            ..own
        },
    })
}

fn opposite(value: &Value) -> Result<Opposite, ValueError> {
    if !value.get_ref().is_table() {
        return Ok(Opposite {
            id: u32::from_value(value)?,
            is_node_co_routed: false,
            is_link_co_routed: false,
        });
    }
    let table = Table::open(value, &["id", "co_routed"])?;
    let by_link = table
        .value("co_routed")
        .map(|value| keyword(value, &[("node", false), ("link", true)]))
        .transpose()?;
    Ok(Opposite {
        id: table.required("id")?,
        is_node_co_routed: by_link == Some(false),
        is_link_co_routed: by_link == Some(true),
    })
}

/// With any entry, what is not listed is in class 0.
pub fn classes(file: &Table) -> Result<ClassMap, ValueError> {
    fn assign<const LAST: u32>(
        table: &Table,
        key: &str,
        class: u8,
        map: &mut [Option<u8>],
    ) -> Result<(), ValueError> {
        for Within(value) in table.or(key, Vec::<Within<0, LAST>>::new())? {
            if map[value as usize].replace(class).is_some_and(|other| other != class) {
                return Err(table.error_at(
                    key,
                    format!("{value} is in two classes"),
                    "take it out of one",
                ));
            }
        }
        Ok(())
    }
    let (entries, mut by_dscp, mut by_tc) =
        (file.section("forwarding_class")?, [None; 64], [None; 8]);
    for value in entries {
        let table = Table::open(value, &["class", "dscp", "tc"])?;
        let class = table.required::<Within<0, 7>>("class")?.0 as u8;
        assign::<63>(&table, "dscp", class, &mut by_dscp)?;
        assign::<7>(&table, "tc", class, &mut by_tc)?;
    }
    let listed = ClassMap {
        by_dscp: by_dscp.map(Option::unwrap_or_default),
        by_tc: by_tc.map(Option::unwrap_or_default),
    };
    Ok(if entries.is_empty() { ClassMap::default() } else { listed })
}
