//! `[[neighbor]]`, `[[route]]`, `[[label]]` and `[[local_sid]]`.

use treesid_policy::model::{Change, LocalSid, NextHop, UnicastLabel, Via};
use treesid_protocol::table::{FromValue, Table, Value, ValueError};
use treesid_protocol::values::{Within, keyword};

pub fn neighbor(value: &Value) -> Result<Change, ValueError> {
    let table = Table::open(value, &["interface", "address", "mac"])?;
    let next_hop =
        NextHop { interface: table.required("interface")?, address: table.required("address")? };
    Ok(Change::Neighbor(next_hop, Some(table.required("mac")?)))
}

pub fn route(value: &Value) -> Result<Change, ValueError> {
    let table = Table::open(value, &["prefix", "via"])?;
    Ok(Change::Route(table.required("prefix")?, Some(via(&table, false)?)))
}

pub fn label(value: &Value) -> Result<Change, ValueError> {
    let table = Table::open(value, &["label", "via", "local"])?;
    let action = match (table.or("local", false)?, table.value("via")) {
        (true, Some(_)) => {
            return Err(table.error_at(
                "via",
                "a local label is not forwarded",
                "remove `via` or `local`",
            ));
        }
        (true, None) => UnicastLabel::Local,
        (false, _) => UnicastLabel::Via(via(&table, true)?),
    };
    Ok(Change::Label(table.required("label")?, Some(action)))
}

#[derive(Clone, Copy, PartialEq)]
enum Behavior {
    End,
    EndX,
}

impl FromValue for Behavior {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        keyword(value, &[("End", Self::End), ("End.X", Self::EndX)])
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Flavor {
    Psp,
    Usd,
}

impl FromValue for Flavor {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        keyword(value, &[("psp", Self::Psp), ("usd", Self::Usd)])
    }
}

pub fn local_sid(value: &Value) -> Result<Change, ValueError> {
    let table = Table::open(value, &["sid", "behavior", "flavors", "via"])?;
    let adjacencies = match (table.required("behavior")?, table.value("via")) {
        (Behavior::End, Some(_)) => {
            return Err(table.error_at(
                "via",
                "End follows the routes",
                "remove `via`, or set behavior = \"End.X\"",
            ));
        }
        (Behavior::End, None) => None,
        (Behavior::EndX, _) => Some(via(&table, false)?),
    };
    let flavors = table.or("flavors", Vec::new())?;
    let local = LocalSid {
        adjacencies,
        psp: flavors.contains(&Flavor::Psp),
        usd: flavors.contains(&Flavor::Usd),
    };
    Ok(Change::LocalSid(table.required("sid")?, Some(local)))
}

fn via(item: &Table, with_label: bool) -> Result<Vec<Via>, ValueError> {
    let keys = ["interface", "next_hop", "weight", "out_label"];
    let read = |value| {
        let table = Table::open(value, &keys[..if with_label { 4 } else { 3 }])?;
        Ok(Via {
            next_hop: NextHop {
                interface: table.required("interface")?,
                address: table.required("next_hop")?,
            },
            weight: table.or("weight", Within::<1, 65535>(1))?.0,
            out_label: table.optional("out_label")?,
        })
    };
    item.section("via")?.iter().map(read).collect()
}
