//! The keys that say how a packet is steered, which branches and segment lists share.

use treesid_policy::model::{ExplicitPath, NextHop, SrPolicyId};
use treesid_protocol::table::{Table, Value, ValueError};
use treesid_protocol::values::Within;

pub type Color = Within<1, { u32::MAX }>;

pub fn sr_policy_id(table: &Table) -> Result<SrPolicyId, ValueError> {
    Ok(SrPolicyId {
        color: table.required::<Color>("color")?.0,
        endpoint: table.required("endpoint")?,
    })
}

fn sr_policy_name(value: &Value) -> Result<SrPolicyId, ValueError> {
    sr_policy_id(&Table::open(value, &["color", "endpoint"])?)
}

pub fn explicit_path(table: &Table) -> Result<ExplicitPath, ValueError> {
    let next_hop = match (table.optional("interface")?, table.optional("next_hop")?) {
        (Some(interface), Some(address)) => Some(NextHop { interface, address }),
        (None, None) => None,
        (Some(_), None) => {
            return Err(table.error_at(
                "interface",
                "`interface` needs a `next_hop`",
                "add the neighbor's address on that link",
            ));
        }
        (None, Some(_)) => {
            return Err(table.error_at(
                "next_hop",
                "`next_hop` needs an `interface`",
                "add the interface that the neighbor is on",
            ));
        }
    };
    let policy = table.optional_with("policy", sr_policy_name)?;
    if policy.is_some() && next_hop.is_some() {
        return Err(table.error_at(
            "policy",
            "the policy decides the way out",
            "remove `interface` and `next_hop`",
        ));
    }
    Ok(ExplicitPath { next_hop, policy, segments: table.or("segments", Vec::new())? })
}
