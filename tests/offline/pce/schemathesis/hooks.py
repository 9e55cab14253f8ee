"""Says which refusals of a request that fits the schema are right."""

from typing import Any

import schemathesis

# JSON Schema cannot state these rules. They compare a field with another field, with the URL or
# with the controller's state, count bytes and not characters, or ask what an address means.
BEYOND_A_SCHEMA = [
    "the topology has no node",
    "the policy has no path",
    "it is not the name in the URL",
    "a path cannot be renamed",
    "the path would depend on itself",
    "another path of the policy has it",
    "a policy has at most 16 candidate paths",
    "Binding SID is of the other kind",
    "the root cannot be excluded",
    "it has a color of include_all",
    "it is for a path that is disjoint from another",
    "a branch cannot lead to the root",
    "another branch leads there too",
    "no chain of branches leads there",
    "both ends are on one node",
    "since the other end's address is link-local",
    "it could be taken for another node's address",
    "the first is greater than the last",
    "it is not a unicast address",
    "it has bits set beyond its length",
]


def is_too_long(value: object) -> bool:
    if isinstance(value, dict):
        return any(map(is_too_long, value.values()))
    if isinstance(value, list):
        return any(map(is_too_long, value))
    return isinstance(value, str) and len(value) <= 255 < len(value.encode(errors="replace"))


@schemathesis.check
def refused_only_for_what_no_schema_can_say(
    ctx: schemathesis.CheckContext, response: schemathesis.Response, case: schemathesis.Case[Any]
) -> None:
    if response.status_code != 422 or not (case.meta and case.meta.generation.mode.is_positive):
        return
    refusal = response.json()
    is_known = any(cause in refusal["error"] for cause in BEYOND_A_SCHEMA)
    is_about_bytes = "255 bytes" in refusal["error"] and is_too_long(
        [case.body, case.path_parameters]
    )
    # A path without a data plane gets one from the configuration, or keeps the one that it has.
    is_about_default = refusal["field"].endswith("tree_sid") and " is from " in refusal["error"]
    # The form of a backup's rows is not part of the API.
    is_about_rows = case.path.endswith("/backup") and refusal["field"].startswith("rows")
    if not (is_about_rows or is_known or is_about_bytes or is_about_default):
        raise AssertionError(f"the schema allows what the controller refuses: {refusal}")
