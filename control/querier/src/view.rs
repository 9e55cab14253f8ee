//! What `show groups` says, and why a receiver gets nothing.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use treesid_management::views::{
    Filter, GroupView, GroupsView, IngressJoinView, LanView, MembershipPortView,
};
use treesid_membership::{Config, Family, Ignored, IgnoredJoin, Membership, Role};
use treesid_policy::Router;
use treesid_policy::model::{Egress, InterfaceName, Payload};

use crate::lan::{Instance, Lan};
use crate::port::Port;
use crate::ports::Ports;

const DEFAULT_LIMIT: usize = 20_000;

/// Says why a LAN does not get a source and group, for causes that membership does not know of. The
/// source is `None` for a group in EXCLUDE mode.
pub type FurtherReason<'a> = &'a dyn Fn(Egress, Option<IpAddr>, IpAddr) -> Option<String>;

pub struct Viewer<'a> {
    pub router: &'a Router,
    pub filter: &'a Filter,
    pub further_reason: FurtherReason<'a>,
    /// This says why an interface has no socket, if an error is the cause.
    pub socket_error: &'a dyn Fn(InterfaceName) -> Option<String>,
    pub now: Instant,
}

impl Viewer<'_> {
    pub fn view(&self, ports: &Ports) -> GroupsView {
        if ports.all.is_empty() {
            return GroupsView::default();
        }
        let is_listed = |port: &&Port| self.filter.has_interface([&port.name.to_string()]);
        let ports = || ports.all.values().filter(is_listed);
        let instances = || {
            let lans = ports().flat_map(|port| port.lans.values());
            lans.flat_map(|lan| lan.instances.iter().map(move |instance| (lan, instance)))
        };
        let services =
            self.router.intent().services.values().filter(|it| it.payload == Payload::Ip);
        let served = BTreeSet::from_iter(services.flat_map(|service| &service.egress).copied());
        let groups = instances().flat_map(|(lan, instance)| self.groups(lan, instance, &served));
        let joins = instances().flat_map(|(lan, instance)| self.ingress_joins(lan, instance));
        let (groups, has_more_groups) = self.select(groups, |group| group.reason.is_some());
        let (ingress_joins, has_more_joins) = self.select(joins, |join| join.reason.is_some());
        let is_used =
            |(_, it): &(_, &Instance)| it.querier.is_some() || !it.host.groups().is_empty();
        GroupsView {
            interfaces: ports().map(port_view).collect(),
            lans: instances().filter(is_used).map(|(lan, it)| self.lan(lan, it)).collect(),
            groups,
            ingress_joins,
            is_truncated: has_more_groups || has_more_joins,
        }
    }

    /// Returns the items to list, and whether there are more.
    fn select<T>(&self, items: impl Iterator<Item = T>, is_down: fn(&T) -> bool) -> (Vec<T>, bool) {
        let mut items = items.filter(|item| !self.filter.down || is_down(item));
        let listed = items.by_ref().take(self.filter.limit.unwrap_or(DEFAULT_LIMIT)).collect();
        (listed, items.next().is_some())
    }

    fn has_group(&self, group: IpAddr) -> bool {
        self.filter.group.is_none_or(|wanted| wanted == group)
    }

    fn why_down(&self, lan: &Lan) -> String {
        let name = lan.id.interface;
        (self.socket_error)(name).unwrap_or_else(|| format!("interface {name} is down"))
    }

    fn why_undelivered(&self, lan: &Lan, instance: &Instance) -> Option<String> {
        Some(match (instance.role(), lan.other_querier(instance.family)) {
            _ if instance.delivers => return None,
            (Role::Down, _) => self.why_down(lan),
            (_, Some(other)) => format!("{other} is the querier, and only the querier delivers"),
            _ => "the querier election has just started".into(),
        })
    }

    fn lan(&self, lan: &Lan, instance: &Instance) -> LanView {
        let Instance { family, querier: own, host, received, sent, .. } = instance;
        let address = lan.link.map(|link| link.addresses[*family as usize]);
        let (role, querier) = match (instance.role(), lan.other_querier(*family)) {
            _ if own.is_none() && address.is_some() => ("host", host.querier()),
            (Role::Down, _) => ("down", None),
            (_, Some(other)) => ("non_querier", Some(other)),
            (Role::Starting, _) => ("starting", None),
            _ => ("querier", address),
        };
        let ignored = own.iter().flat_map(|own| own.ignored_counts());
        let local_sources = self.router.local_sources(lan.id).iter();
        let local_sources = local_sources.filter(|prefix| Family::of(prefix.addr()) == *family);
        LanView {
            interface: lan.id.interface.to_string(),
            vlan: lan.id.vlan,
            protocol: family.protocol().into(),
            role: role.into(),
            address,
            querier,
            version: own.as_ref().map_or(host.version(), |it| it.config().version).number(*family),
            delivers: instance.delivers,
            reason: self.why_undelivered(lan, instance).filter(|_| role != "host"),
            groups: own.as_ref().map_or(0, |own| own.group_count()),
            ingress_joins: host.groups().len(),
            local_sources: local_sources.map(ToString::to_string).collect(),
            queries_received: received.queries,
            reports_received: received.reports,
            queries_sent: sent.queries,
            reports_sent: sent.reports,
            ignored: ignored.map(|(cause, count)| (<&str>::from(cause).into(), *count)).collect(),
        }
    }

    fn groups(
        &self,
        lan: &Lan,
        instance: &Instance,
        served: &BTreeSet<Egress>,
    ) -> impl Iterator<Item = GroupView> {
        // A VPN has a service only while it has a tree, and explains that itself.
        let is_in_vpn =
            self.router.intent().membership.get(&lan.id.interface).is_some_and(|it| it.is_in_vpn);
        let lan_reason = self.why_undelivered(lan, instance).or_else(|| {
            let is_served = served.contains(&lan.id) || (is_in_vpn && lan.id.vlan.is_none());
            (!is_served).then(|| format!("no service has {} as an egress", lan.id))
        });
        instance.querier.iter().flat_map(move |querier| {
            let ignored = querier.ignored_joins(self.now).filter(|join| self.has_group(join.group));
            let lan_reason = lan_reason.clone();
            let joined =
                querier.groups().filter(|group| self.has_group(*group)).filter_map(move |group| {
                    let membership = querier.membership(group, self.now)?;
                    let reason = lan_reason
                        .clone()
                        .or_else(|| self.why_no_source(lan.id, group, &membership));
                    Some(GroupView { reason, ..self.group(lan.id, group, membership) })
                });
            ignored.map(|join| ignored_view(lan.id, join, querier.config())).chain(joined)
        })
    }

    fn why_no_source(&self, lan: Egress, group: IpAddr, membership: &Membership) -> Option<String> {
        if membership.filter.is_exclude() {
            return (self.further_reason)(lan, None, group);
        }
        membership.filter.sources().iter().find_map(|source| {
            let local =
                self.router.local_sources(lan).iter().find(|prefix| prefix.contains(source));
            local
                .map(|prefix| format!("source {source} is in {prefix}, which is on this LAN"))
                .or_else(|| (self.further_reason)(lan, Some(*source), group))
        })
    }

    fn group(&self, lan: Egress, group: IpAddr, membership: Membership) -> GroupView {
        let Membership { filter, is_static, version, last_reporter, since, expires } = membership;
        GroupView {
            interface: lan.interface.to_string(),
            vlan: lan.vlan,
            group,
            mode: if filter.is_exclude() { "exclude" } else { "include" }.into(),
            sources: filter.sources().iter().copied().collect(),
            is_static,
            version: last_reporter.map(|_| version.number(Family::of(group))),
            last_reporter,
            up_seconds: since.map(|since| (self.now - since).as_secs()),
            expires_seconds: expires.map(|expires| (expires - self.now).as_secs()),
            reason: None,
        }
    }

    fn ingress_joins(
        &self,
        lan: &Lan,
        instance: &Instance,
    ) -> impl Iterator<Item = IngressJoinView> {
        let groups = instance.host.groups().iter().filter(|(group, _)| self.has_group(**group));
        groups.map(|(group, filter)| IngressJoinView {
            interface: lan.id.interface.to_string(),
            vlan: lan.id.vlan,
            group: *group,
            sources: filter.sources().iter().copied().collect(),
            reason: lan.link.is_none().then(|| self.why_down(lan)),
        })
    }
}

fn port_view(port: &Port) -> MembershipPortView {
    MembershipPortView {
        name: port.name.to_string(),
        groups: port.quota.groups(),
        max_groups: port.settings.common.max_groups,
        sources: port.quota.sources(),
        max_sources: port.settings.common.max_sources,
        discarded: port
            .discarded
            .iter()
            .map(|(cause, count)| (cause.to_string(), *count))
            .collect(),
    }
}

fn ignored_view(lan: Egress, join: &IgnoredJoin, config: &Config) -> GroupView {
    GroupView {
        interface: lan.interface.to_string(),
        vlan: lan.vlan,
        group: join.group,
        mode: "ignored".into(),
        sources: Vec::new(),
        is_static: false,
        version: None,
        last_reporter: Some(join.reporter),
        up_seconds: None,
        expires_seconds: None,
        reason: Some(why_ignored(join.cause, config)),
    }
}

pub fn why_ignored(cause: Ignored, config: &Config) -> String {
    let Config { max_groups, max_sources, max_sources_per_group, .. } = config;
    match cause {
        Ignored::AnySourceInSsmRange => {
            "the join names no source, and the group is in the SSM range; name one, or add a `source_map`".into()
        }
        Ignored::GroupLimit => format!("the interface has reached its limit of {max_groups} groups; raise `max_groups`"),
        Ignored::SourceLimit => format!(
            "some sources are beyond `max_sources_per_group` ({max_sources_per_group}) or `max_sources` ({max_sources})"
        ),
        Ignored::BadAddress => "the group or a source is not a valid address".into(),
    }
}
