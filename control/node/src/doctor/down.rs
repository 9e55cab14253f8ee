//! The items that a running router has down or degraded.

use std::net::SocketAddr;

use anyhow::Result;
use treesid_management::Client;
use treesid_management::views::Filter;

use super::cures;

/// One fault can take a million trees down, so only the first of each kind of item are asked for.
pub const ITEMS_OF_A_KIND: usize = 10;

pub struct Down {
    pub subject: String,
    /// The item, and its reason.
    pub finding: String,
    pub reason: String,
    pub cure: String,
}

/// Asks the router, going from causes to their effects.
pub fn list(client: &Client) -> Result<Vec<Down>> {
    let mut all = Vec::new();
    let mut add = |subject: &str, item: String, reason: Option<String>, usual_cure: &str| {
        all.extend(reason.map(|reason| Down {
            subject: subject.into(),
            finding: if item.is_empty() { reason.clone() } else { format!("{item}: {reason}") },
            cure: cures::of_reason(&reason).unwrap_or(usual_cure).into(),
            reason,
        }))
    };
    let filter = Filter { down: true, limit: Some(ITEMS_OF_A_KIND), ..Filter::default() };
    let client = client.clone().filtered(filter);
    let details = |what| format!("`treesid show {what} --down --detail` tells more");
    let pcep = client.pcep()?;
    for pce in pcep.pces {
        let item = format!("PCE {}", SocketAddr::new(pce.address, pce.port));
        let reason = pce.reason.unwrap_or(format!("the session is {}", pce.state));
        add("router", item, Some(reason), cures::PCE);
    }
    if let Some(file) = pcep.state_file {
        let item = format!("{} is not being written", file.path);
        add(
            "router",
            item,
            file.error,
            "make room on its disk, or name another `directory` under [state]",
        );
    }
    for session in client.bfd()?.sessions {
        let (interface, peer) = (&session.interface, session.peer);
        add(interface, format!("BFD to {peer}"), session.reason, cures::BFD);
    }
    for neighbor in client.neighbors()?.neighbors.into_iter().filter(|it| it.state == "down") {
        add(&neighbor.interface, String::new(), neighbor.reason, &details("neighbors"));
    }
    for policy in client.sr_policies()?.sr_policies {
        let lists = policy.candidate_paths.into_iter().flat_map(|path| path.lists);
        let reason = policy.reason.or(lists.into_iter().find_map(|list| list.reason));
        let item = format!("SR Policy of color {} to {}", policy.color, policy.endpoint);
        add("router", item, reason, &details("sr-policies"));
    }
    for segment in client.segments()?.segments {
        let item =
            format!("segment <{}, {}, {}>", segment.root, segment.tree_id, segment.instance_id);
        let reason = segment.reason.or(segment.branches.into_iter().find_map(|it| it.reason));
        add("router", item, reason, &details("segments"));
    }
    for policy in client.policies()?.policies {
        add("router", format!("policy {}", policy.tree_id), policy.reason, &details("policies"));
    }
    for service in client.services()?.services {
        add("router", format!("service {:?}", service.name), service.reason, &details("services"));
    }
    let bgp = client.bgp()?;
    add("router", "BGP's listener".into(), bgp.listen_error, &details("bgp"));
    for neighbor in bgp.neighbors {
        add(
            "router",
            format!("BGP neighbor {}", neighbor.address),
            neighbor.reason,
            &details("bgp"),
        );
    }
    for vpn in client.mvpn()?.vpns {
        let reason = vpn.reason.or(vpn.streams.into_iter().find_map(|stream| stream.reason));
        add("router", format!("VPN {:?}", vpn.name), reason, &details("mvpn"));
    }
    Ok(all)
}
