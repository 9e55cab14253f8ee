//! Seeing failures, by carrier and by BFD, on a thread that does nothing else.
//!
//! That thread throws the fast path's repair switch itself, and only then tells the control thread. So
//! neither a repair nor a BFD packet waits for a compilation.

mod peer;
mod sockets;
mod thread;
mod verdict;

use std::sync::{Arc, mpsc};
use std::time::Duration;

use af_xdp::Doorbell;
use anyhow::{Context, Result};
use tracing::{debug, info, warn};
use treesid_engine::live::RepairSwitch;
use treesid_engine::table::{Monitor, PortId};
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, NextHop};
use treesid_policy::network::{Health, Watched};

use self::thread::Watcher;
use crate::config::ProtectionSettings;
use crate::kernel::Carriers;
use crate::views::BfdView;

/// The control thread's side.
pub struct Watch {
    orders: mpsc::Sender<Order>,
    news: mpsc::Receiver<News>,
    bells: Arc<Bells>,
}

struct Bells {
    orders: Doorbell,
    news: Doorbell,
}

enum Order {
    Configure(ProtectionSettings, Vec<(InterfaceName, PortId)>),
    Show(mpsc::Sender<BfdView>),
}

enum News {
    /// None once it is no longer watched.
    Health(Watched, Option<(Monitor, Health)>),
    /// For the log, which that thread must not wait for: a BFD session is up, or why it is down.
    Session(NextHop, Result<(), String>),
    Trouble(String),
}

impl Watch {
    pub fn start(switch: RepairSwitch) -> Result<Self> {
        let ((orders, inbox), (outbox, news)) = (mpsc::channel(), mpsc::channel());
        let bells = Arc::new(Bells { orders: Doorbell::new()?, news: Doorbell::new()? });
        let mut watcher =
            Watcher::new(Carriers::open()?, switch, (inbox, outbox), Arc::clone(&bells));
        watcher.follow_bonds();
        std::thread::Builder::new().name("watch".into()).spawn(move || {
            if let Err(error) = af_xdp::run_before_others() {
                debug!("BFD runs at ordinary priority: {error}");
            }
            watcher.run();
        })?;
        Ok(Self { orders, news, bells })
    }

    fn order(&self, order: Order) {
        let _ = self.orders.send(order);
        self.bells.orders.ring();
    }

    pub fn configure(&self, settings: &ProtectionSettings, router: &Router) {
        self.order(Order::Configure(settings.clone(), router.ports().collect()));
    }

    pub fn view(&self) -> Result<BfdView> {
        let (sender, receiver) = mpsc::channel();
        self.order(Order::Show(sender));
        receiver.recv_timeout(Duration::from_secs(2)).context("the BFD thread does not answer")
    }

    /// It rings when there is something to [`report`](Self::report).
    pub fn doorbell(&self) -> &Doorbell {
        &self.bells.news
    }

    pub fn report(&self, router: &mut Router) {
        for news in self.news.try_iter() {
            match news {
                News::Health(watched, health) => router.set_health(watched, health),
                News::Session(peer, Ok(())) => {
                    info!(event = "bfd_up", interface = %peer.interface, peer = %peer.address, "BFD to {peer} is up")
                }
                News::Session(peer, Err(reason)) => {
                    warn!(event = "bfd_down", interface = %peer.interface, peer = %peer.address, reason, "BFD to {peer} is down: {reason}")
                }
                News::Trouble(text) => warn!("{text}"),
            }
        }
    }
}
