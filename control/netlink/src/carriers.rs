//! Only the links, for a thread that must hear of them at once.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_sys::protocols::NETLINK_ROUTE;
use treesid_policy::model::InterfaceName;

use crate::links::Links;
use crate::messages::LinkInfo;
use crate::socket::Netlink;

pub struct Carriers {
    events: Netlink,
    links: Links,
}

impl Carriers {
    pub fn open() -> io::Result<Self> {
        let mut carriers = Self {
            events: Netlink::open(NETLINK_ROUTE, Some(&[libc::RTNLGRP_LINK]))?,
            links: Links::default(),
        };
        carriers.read_all().map(|()| carriers)
    }

    fn read_all(&mut self) -> io::Result<()> {
        self.links = Links::read(&mut Netlink::open(NETLINK_ROUTE, None)?)?;
        Ok(())
    }

    pub fn named(&self, name: InterfaceName) -> Option<&LinkInfo> {
        self.links.named(name)
    }

    pub fn links(&self) -> &Links {
        &self.links
    }

    /// Takes one event at a time, so that a link that is down only briefly is seen to be. Returns whether
    /// there was one.
    pub fn follow_one(&mut self) -> io::Result<bool> {
        let messages = match self.events.receive() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                // What is still queued is older than what is about to be read.
                while self.events.receive().is_ok() {}
                return self.read_all().map(|()| true);
            }
            messages => messages?,
        };
        for (kind, link) in messages
            .iter()
            .filter_map(|message| Some((message.kind, LinkInfo::parse(message.payload)?)))
        {
            match kind {
                libc::RTM_NEWLINK => self.links.insert(link),
                _ => self.links.remove(link.index),
            };
        }
        Ok(true)
    }
}

impl AsFd for Carriers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}
