//! A mirror of the links alone, for a thread that must learn of a lost carrier at once.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_sys::protocols::NETLINK_ROUTE;
use treesid_policy::model::InterfaceName;

use crate::links::Links;
use crate::messages::{LinkInfo, LinkMessage};
use crate::socket::Netlink;

/// A copy of the kernel's links that follows one event at a time.
///
/// Its file descriptor is readable while an event waits for [`follow_one`](Self::follow_one).
pub struct Carriers {
    events: Netlink,
    links: Links,
}

impl Carriers {
    /// Subscribes to link events, and then reads every link. It fails if netlink does.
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

    /// Returns the link that has this name, as of the last event that was read.
    pub fn named(&self, name: InterfaceName) -> Option<&LinkInfo> {
        self.links.named(name)
    }

    /// Returns all links, as of the last event that was read.
    pub fn links(&self) -> &Links {
        &self.links
    }

    /// Applies the next event without blocking, and returns whether there was one.
    ///
    /// It takes only one, so that the caller sees a link that is down only briefly. If the socket
    /// has overflowed, it reads every link again.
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
        for (kind, message) in messages
            .iter()
            .filter_map(|message| Some((message.kind, LinkMessage::parse(message.payload)?)))
        {
            match kind {
                libc::RTM_NEWLINK => _ = self.links.insert(message),
                _ => self.links.remove(message.link.index),
            }
        }
        Ok(true)
    }
}

impl AsFd for Carriers {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}
