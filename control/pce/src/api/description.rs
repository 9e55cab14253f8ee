//! The limits and formats that the OpenAPI description cannot derive from the Rust types.

use std::ops::RangeInclusive;

use serde_json::{Value, json};
use utoipa::openapi::OpenApi;

use crate::error::MAX_NAME_LEN;
use crate::policy::MAX_PATHS_PER_POLICY;
use crate::sid::{FUNCTIONS, LABELS, MAX_LOCATOR_LEN};

/// Returns the description, with each field as the controller checks it.
pub(super) fn exact(derived: &OpenApi) -> Value {
    let mut description = json!(derived);
    bound_integers(&mut description);
    for (keywords, fields) in refinements() {
        for field in fields.split_whitespace() {
            let pointer = format!("/components/schemas/{}", field.replace('.', "/properties/"));
            let schema = description.pointer_mut(&pointer).and_then(Value::as_object_mut);
            let schema = schema.unwrap_or_else(|| unreachable!("no schema has {field}"));
            schema.extend(keywords.as_object().cloned().unwrap_or_default());
        }
    }
    description
}

/// Gives each unsigned integer its true range. OpenAPI's formats are all signed.
fn bound_integers(value: &mut Value) {
    match value {
        Value::Object(schema) if schema.get("minimum") == Some(&json!(0)) => {
            if schema.remove("format").is_some_and(|format| format == "int32") {
                schema.insert("format".into(), "int64".into());
                schema.insert("maximum".into(), u32::MAX.into());
            } else {
                schema.insert("maximum".into(), u64::MAX.into());
            }
        }
        Value::Object(fields) => fields.values_mut().for_each(bound_integers),
        Value::Array(items) => items.iter_mut().for_each(bound_integers),
        _ => {}
    }
}

fn within(range: RangeInclusive<u32>) -> Value {
    json!({ "minimum": range.start(), "maximum": range.end() })
}

fn block(range: RangeInclusive<u32>) -> Value {
    json!({ "items": within(range) })
}

/// Matches an IPv6 prefix (RFC 4291 2.2 and 2.3), for which JSON Schema has no format.
fn locator_pattern() -> String {
    const _: () = assert!(MAX_LOCATOR_LEN == 112, "the pattern spells the length out");
    let (group, byte) = ("[0-9A-Fa-f]{1,4}", "(25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])");
    let ipv4 = format!(r"{byte}(\.{byte}){{3}}");
    let compressed = (0..8).map(|before| {
        let tail = match 7 - before {
            0 => String::new(),
            1 => format!("({group})?"),
            after => format!("({group}|({group}:){{0,{}}}({group}:{group}|{ipv4}))?", after - 2),
        };
        if before == 0 { format!("::{tail}") } else { format!("({group}:){{{before}}}:{tail}") }
    });
    let compressed = compressed.collect::<Vec<_>>().join("|");
    format!(
        "^(({group}:){{6}}({group}:{group}|{ipv4})|{compressed})/([1-9]?[0-9]|10[0-9]|11[0-2])$"
    )
}

/// Lists JSON Schema keywords, each with the schemas and fields that get them.
fn refinements() -> Vec<(Value, &'static str)> {
    let name = json!({ "minLength": 1, "maxLength": MAX_NAME_LEN, "not": { "enum": [".", ".."] } });
    let either_family = json!({ "anyOf": [{ "format": "ipv4" }, { "format": "ipv6" }] });
    let coordinate = json!({ "type": "number", "minimum": i32::MIN, "maximum": i32::MAX });
    let is_for = |dataplane| json!({ "properties": { "dataplane": { "const": dataplane } }, "required": ["dataplane"] });
    let tree_sid = |dataplane, range| json!({ "if": is_for(dataplane), "then": { "properties": { "tree_sid": within(range) } } });
    vec![
        (
            json!({ "minimum": 1 }),
            "NewPolicy.tree_id Link.igp Link.te Link.delay_us End.igp End.te End.delay_us \
             LinkPatch.igp LinkPatch.te LinkPatch.delay_us",
        ),
        (
            within(0..=u16::MAX.into()),
            "InstanceView.instance_id PolicySummary.active_instance_id \
             UnknownTreeView.active_instance_id PolicyView/allOf/1.draining_instance_ids/items",
        ),
        (within(LABELS), "Node.node_sid FlexAlgorithm.node_sid End.adjacency_sid Sid/oneOf/0"),
        (
            within(128..=255),
            "FlexAlgorithm.algorithm FlexDefinition.algorithm Constraints.flex_algorithm",
        ),
        (within(0..=255), "FlexDefinition.priority"),
        (within(1..=255), "Node.max_sid_depth"),
        (
            within(0..=100),
            "Link.loss_percent End.loss_percent LinkPatch.loss_percent Constraints.max_link_loss_percent",
        ),
        (within(*FUNCTIONS.start()..=*LABELS.end()), "PathSpec.tree_sid Block/items"),
        (json!({ "allOf": [tree_sid("mpls", LABELS), tree_sid("srv6", FUNCTIONS)] }), "PathSpec"),
        (json!({ "minItems": 2, "maxItems": 2 }), "Block Node.position"),
        (block(LABELS), "Node.labels Node.srlb Node.srgb/items"),
        (block(FUNCTIONS), "Node.functions"),
        (json!({ "items": coordinate }), "Node.position"),
        (
            name,
            "Node.name NewPolicy.name PathSpec.name Link.lan Link.areas/items \
             Link.colors/items End.colors/items LinkPatch.colors/items",
        ),
        (
            json!({ "maxLength": MAX_NAME_LEN, "not": { "enum": [".", ".."] } }),
            "Link.name PolicyChange.name",
        ),
        (
            json!({ "maxItems": MAX_PATHS_PER_POLICY }),
            "NewPolicy.candidate_paths PolicyChange.candidate_paths",
        ),
        (json!({ "format": "ipv4" }), "End.ipv4"),
        (json!({ "format": "ipv6" }), "End.ipv6 End.end_x_sid Node.end_sid Sid/oneOf/1"),
        (json!({ "pattern": locator_pattern() }), "Node.locator"),
        (
            either_family,
            "Node.address Node.pcep_address PolicySummary.root_address BranchView.next_hop \
             RouterView.address UnknownTreeView.root_address PolicyPreview.root_address",
        ),
        (json!({ "enum": ["root", "transit", "bud", "leaf"] }), "SegmentView.role"),
        (
            json!({ "enum": ["awaited", "synchronizing", "up", "misconfigured", "down"] }),
            "RouterView.state",
        ),
    ]
}
