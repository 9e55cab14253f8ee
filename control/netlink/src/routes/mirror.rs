//! Applying route events to the table, and noting what has to be read again because no event
//! reports it.

use foldhash::HashSet;
use netlink_packet_core::{NLM_F_APPEND, NLM_F_REPLACE};

use super::messages::{Destination, Nexthop, RTM_DELNEXTHOP, RTM_NEWNEXTHOP, Route};
use super::table::{Effect, Event, InsertMode, Table};
use crate::links::{LinkUpdate, Links};
use crate::messages::LinkMessage;
use crate::socket::Message;

/// Each link costs the kernel a walk of its IPv6 table, so for more than these one whole dump is cheaper.
const MAX_STALE_LINKS: usize = 16;

/// What has to be read again.
pub enum Stale {
    Everything,
    /// The nexthop objects, the labels, IPv4, and the IPv6 routes by these links. While IPv6 routes
    /// change, a dump of them all takes quadratic time and holds up the routing daemon.
    Links(HashSet<u32>),
}

#[derive(Default)]
pub struct Mirror {
    pub links: Links,
    pub table: Table,
    pub changed: HashSet<Destination>,
    pub all_changed: bool,
    pub stale: Option<Stale>,
    /// The events since the dump in progress began.
    pub log: Option<Vec<Event>>,
    pub is_reading_everything: bool,
}

impl Mirror {
    pub fn handle_message(&mut self, &Message { kind, flags, payload }: &Message) {
        let mode = match flags {
            _ if flags & NLM_F_REPLACE != 0 => InsertMode::Replace,
            _ if flags & NLM_F_APPEND != 0 => InsertMode::Append,
            _ => InsertMode::Prepend,
        };
        let event = match kind {
            libc::RTM_NEWROUTE => {
                Route::parse(payload).map(|(to, route)| Event::Add(to, route, mode))
            }
            libc::RTM_DELROUTE => Route::parse(payload).map(|(to, route)| Event::Delete(to, route)),
            RTM_NEWNEXTHOP => Nexthop::parse(payload).map(Event::AddNexthop),
            RTM_DELNEXTHOP => Nexthop::parse(payload).map(|it| Event::DeleteNexthop(it.id)),
            // Routes and nexthop objects go with their link or address, and no event need say so.
            libc::RTM_NEWLINK | libc::RTM_DELLINK => {
                let Some(new) = LinkMessage::parse(payload) else { return };
                let index = new.link.index;
                if self.links.insert(new) == LinkUpdate::NewState || kind == libc::RTM_DELLINK {
                    self.mark_stale(Some(index));
                }
                return;
            }
            libc::RTM_DELADDR => return self.mark_stale(None),
            _ => None,
        };
        let Some(event) = event else { return };
        self.log.iter_mut().for_each(|log| log.push(event.clone()));
        match self.table.apply(event) {
            Effect::Nothing => {}
            Effect::One(destination) => drop(self.changed.insert(destination)),
            Effect::Any => self.all_changed = true,
            // The full dump that is in progress will show the result.
            Effect::Unknown if self.is_reading_everything => {}
            Effect::Unknown => self.stale = Some(Stale::Everything),
        }
    }

    /// Removes the `stale` links that no longer exist. The other links are left to events, because
    /// taking their state from `existing` would hide a change whose event is still unread.
    pub fn forget_deleted(&mut self, stale: &HashSet<u32>, existing: &Links) {
        for &link in stale.iter().filter(|&&link| existing.with_index(link).is_none()) {
            self.links.remove(link);
        }
    }

    fn mark_stale(&mut self, link: Option<u32>) {
        let stale = self.stale.get_or_insert_with(|| Stale::Links(HashSet::default()));
        if let Stale::Links(links) = stale {
            links.extend(link);
            if links.len() > MAX_STALE_LINKS {
                *stale = Stale::Everything;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::attribute;

    fn link(index: u32) -> Vec<u8> {
        let header = [[0; 4], index.to_ne_bytes(), [0; 4], [0; 4]].concat();
        let name = attribute(libc::IFLA_IFNAME, format!("et{index}\0").as_bytes());
        [header, name, attribute(libc::IFLA_MTU, &1500_u32.to_ne_bytes())].concat()
    }

    #[test]
    fn a_deleted_link_is_forgotten_unless_its_index_is_in_use_again() {
        let (mut mirror, mut existing) = (Mirror::default(), Links::default());
        for (kind, indexes) in [(libc::RTM_NEWLINK, 1..4), (libc::RTM_DELLINK, 2..4)] {
            for index in indexes {
                mirror.handle_message(&Message { kind, flags: 0, payload: &link(index) });
            }
        }
        for index in [1, 3] {
            existing.insert(LinkMessage::parse(&link(index)).unwrap());
        }
        let Some(Stale::Links(stale)) = mirror.stale.take() else { panic!("no link is stale") };
        mirror.forget_deleted(&stale, &existing);
        let known = [1, 2, 3].map(|index| mirror.links.with_index(index).is_some());
        assert_eq!(known, [true, false, true]);
    }
}
