//! Only the links, for a thread that must hear of them at once.

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_sys::protocols::NETLINK_ROUTE;
use treesid_policy::model::InterfaceName;

use super::LinkInfo;
use super::netlink::Netlink;

pub struct Carriers {
    events: Netlink,
    links: HashMap<InterfaceName, LinkInfo>,
}

impl Carriers {
    pub fn open() -> io::Result<Self> {
        let mut carriers = Self {
            events: Netlink::open(NETLINK_ROUTE, Some(&[libc::RTNLGRP_LINK]))?,
            links: HashMap::new(),
        };
        carriers.read_all().map(|()| carriers)
    }

    fn read_all(&mut self) -> io::Result<()> {
        let links = Netlink::open(NETLINK_ROUTE, None)?.dump(
            libc::RTM_GETLINK,
            &[0; LinkInfo::HEADER_LEN],
            LinkInfo::parse,
        )?;
        self.links = links.into_iter().filter_map(|link| Some((link.name?, link))).collect();
        Ok(())
    }

    pub fn named(&self, name: InterfaceName) -> Option<&LinkInfo> {
        self.links.get(&name)
    }

    /// Takes one event at a time, so that a link that is down only briefly is seen to be.
    pub fn follow_one(&mut self) -> io::Result<()> {
        let messages = match self.events.receive() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                // What is still queued is older than what is about to be read.
                while self.events.receive().is_ok() {}
                return self.read_all();
            }
            messages => messages?,
        };
        for (kind, link) in messages
            .iter()
            .filter_map(|message| Some((message.kind, LinkInfo::parse(message.payload)?)))
        {
            self.links.retain(|_, other| other.index != link.index);
            self.links
                .extend(link.name.filter(|_| kind == libc::RTM_NEWLINK).map(|name| (name, link)));
        }
        Ok(())
    }
}

impl AsFd for Carriers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}
