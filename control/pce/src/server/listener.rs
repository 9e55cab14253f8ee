//! Accepting the routers that the topology names, and passing messages to and from their sessions.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use treesid_pcep::codec::{Cluster, MultipathFlags};
use treesid_pcep::session::{Capabilities, Config, Speaker};
use treesid_transport::{Connection, Md5Key, Tls, listen};

use super::session::{Outgoing, Session, SessionEvent, TaggedEvent};
use crate::cluster::Election;
use crate::config::PcepSettings;
use crate::controller::{Controller, Output, SessionParameters};
use crate::topology::Node;

const EVENT_BATCH: usize = 1024;
/// This keeps the listener from spinning when the process has no descriptors left.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

pub(super) struct Listener {
    socket: TcpListener,
    settings: PcepSettings,
    election: Option<Election>,
    /// These nodes may connect, keyed by source address. They are those of `nodes_revision`.
    admitted: HashMap<IpAddr, Node>,
    nodes_revision: u64,
    /// Each node has at most one session that is opening and one that is up. Dropping a handle ends
    /// its task.
    opening: HashMap<IpAddr, SessionHandle>,
    up: HashMap<IpAddr, SessionHandle>,
    tasks: JoinSet<()>,
    last_connection_id: u64,
    events: (mpsc::Sender<TaggedEvent>, mpsc::Receiver<TaggedEvent>),
}

struct SessionHandle {
    connection_id: u64,
    outgoing: mpsc::UnboundedSender<Outgoing>,
    parameters: SessionParameters,
}

fn entry_of<'a, T>(entries: &'a BTreeMap<String, T>, node: &Node) -> Option<&'a T> {
    entries.get(&node.name).or_else(|| {
        entries.iter().find(|(key, _)| key.parse() == Ok(node.address)).map(|(_, entry)| entry)
    })
}

impl PcepSettings {
    fn key_of(&self, node: &Node) -> Option<&Md5Key> {
        entry_of(&self.md5_keys, node).or(self.md5_key.as_ref())
    }
}

fn admitted(controller: &Controller) -> HashMap<IpAddr, Node> {
    controller
        .graph()
        .topology()
        .nodes
        .iter()
        .map(|node| (node.session_address(), node.clone()))
        .collect()
}

impl Listener {
    pub fn bind(
        settings: PcepSettings,
        election: Option<Election>,
        controller: &Controller,
    ) -> Result<Self> {
        let admitted = admitted(controller);
        let bind = |address| {
            let keys =
                admitted.iter().filter_map(|(&peer, node)| Some((peer, settings.key_of(node)?)));
            listen(address, keys).with_context(|| format!("cannot listen on {address}"))
        };
        let [dual_stack, ipv4] = PcepSettings::WILDCARD_ADDRESSES;
        let socket =
            settings.listen.map_or_else(|| bind(dual_stack).or_else(|_| bind(ipv4)), bind)?;
        let (opening, up, tasks) = Default::default();
        let (nodes_revision, events) = (controller.nodes_revision(), mpsc::channel(EVENT_BATCH));
        Ok(Self {
            socket,
            settings,
            election,
            admitted,
            nodes_revision,
            opening,
            up,
            tasks,
            last_connection_id: 0,
            events,
        })
    }

    pub fn address(&self) -> Result<SocketAddr> {
        Ok(self.socket.local_addr()?)
    }

    /// Waits for a connection or for an event of a session. It is safe to cancel.
    pub async fn serve(&mut self, controller: &mut Controller) {
        // Until the topology is known, routers wait in the listen queue rather than being refused.
        let is_loaded = self.election.as_ref().is_none_or(|election| election.state().is_loaded);
        tokio::select! {
            Some(tagged) = self.events.1.recv() => self.handle_event(tagged, controller),
            Some(_) = self.tasks.join_next() => {}
            accepted = self.socket.accept(), if is_loaded => match accepted {
                Ok((stream, peer)) => self.admit(stream, peer.ip(), controller),
                Err(error) => {
                    controller.alert(format!("cannot accept a router: {error}"), Instant::now());
                    tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                }
            },
        }
    }

    pub fn drain_events(&mut self, controller: &mut Controller) {
        for _ in 0..EVENT_BATCH {
            let Ok(tagged) = self.events.1.try_recv() else { return };
            self.handle_event(tagged, controller);
        }
    }

    fn admit(&mut self, stream: TcpStream, peer: IpAddr, controller: &mut Controller) {
        let Some(node) = self.admitted.get(&peer.to_canonical()).cloned() else {
            return controller.connection_refused(peer.to_canonical(), Instant::now());
        };
        if let Err(error) = self.start(stream, peer, &node, controller.cluster()) {
            controller.session_failed(node.address, &format!("{error:#}"), Instant::now());
        }
    }

    fn start(
        &mut self,
        stream: TcpStream,
        peer: IpAddr,
        node: &Node,
        cluster: Option<Cluster>,
    ) -> Result<()> {
        let PcepSettings { keepalive, dead_timer, codes, .. } = self.settings;
        // A learned name is the router's own claim, so lacking it must not spare a router its key.
        ensure!(
            !node.is_only_learned()
                || self.settings.md5_keys.is_empty()
                || self.settings.key_of(node).is_some(),
            "it is known only from the IGP, and pcep.md5_key_files has no key for it"
        );
        // The key is set again, in case the connection was made just before its node was added.
        let is_md5 =
            self.settings.key_of(node).map(|key| key.protect(&stream, peer)).transpose()?.is_some();
        // The files are read for each connection, so that a renewed certificate needs no restart.
        let tls = self.settings.tls.as_ref().map(|(files, names)| {
            let name = entry_of(names, node).cloned().unwrap_or_else(|| node.address.to_string());
            Tls::server(files).map(|tls| (tls, name))
        });
        self.last_connection_id += 1;
        let mut offer = Capabilities::for_trees(0, &codes);
        offer.multipath.iter_mut().for_each(|multipath| multipath.flags = MultipathFlags::BACKUP);
        offer.cluster = cluster.map(|cluster| Cluster { term: 0, ..cluster });
        let mut config = Config::new(Speaker::Pce, offer);
        (config.keepalive, config.dead_timer, config.codes, config.session_id) =
            (keepalive, dead_timer, codes, self.last_connection_id as u8);
        let parameters = SessionParameters {
            offered: Capabilities::default(),
            local: stream.local_addr()?.ip().to_canonical(),
            is_tls: tls.is_some(),
            is_md5,
        };
        let connection = Connection::new(stream, config, tls.transpose()?)?;
        let ((sender, outgoing), connection_id) =
            (mpsc::unbounded_channel(), self.last_connection_id);
        self.tasks.spawn(
            Session {
                node: node.address,
                connection_id,
                connection,
                codes,
                outgoing,
                election: self.election.clone(),
                term: 0,
                events: self.events.0.clone(),
            }
            .run(),
        );
        self.opening
            .insert(node.address, SessionHandle { connection_id, outgoing: sender, parameters });
        Ok(())
    }

    fn handle_event(
        &mut self,
        TaggedEvent { node, connection_id, event }: TaggedEvent,
        controller: &mut Controller,
    ) {
        let (now, is_this) =
            (Instant::now(), |session: &SessionHandle| session.connection_id == connection_id);
        let is_up = self.up.get(&node).is_some_and(is_this);
        if !is_up && !self.opening.get(&node).is_some_and(is_this) {
            return;
        }
        match event {
            SessionEvent::Up(offered) => {
                if let Some(session) = self.opening.remove(&node) {
                    controller.session_opened(
                        node,
                        SessionParameters { offered, ..session.parameters.clone() },
                        now,
                    );
                    self.up.insert(node, session);
                }
            }
            SessionEvent::Report(report) => controller.reported(node, *report, now),
            SessionEvent::Error(srp_id, error) => {
                controller.error_received(node, srp_id, error, now)
            }
            SessionEvent::Confirmed(term) => controller.term_confirmed(node, term, now),
            SessionEvent::Warning(text) => {
                controller.alert(format!("{}: {text}", controller.graph().name_of(node)), now)
            }
            SessionEvent::Closed(reason) if is_up => {
                self.up.remove(&node);
                controller.session_closed(node, &reason, now);
            }
            SessionEvent::Closed(reason) => {
                self.opening.remove(&node);
                let setting =
                    if self.settings.tls.is_some() { "TLS is required, and " } else { "" };
                controller.session_failed(node, &format!("{setting}{reason}"), now);
            }
        }
    }

    pub fn send(&mut self, controller: &mut Controller) {
        let (now, term) = (Instant::now(), controller.cluster().map_or(0, |cluster| cluster.term));
        for (node, output) in controller.take_output(now) {
            let pass = |outgoing| drop(self.up.get(&node).map(|it| it.outgoing.send(outgoing)));
            match output {
                Output::Send(requests) => pass(Outgoing::Requests(term, requests)),
                Output::Announce(cluster) => pass(Outgoing::Announcement(cluster)),
                Output::Disconnect => {
                    drop((self.opening.remove(&node), self.up.remove(&node)));
                    controller.session_closed(
                        node,
                        "the topology no longer has it at that address",
                        now,
                    );
                }
            }
        }
        if std::mem::replace(&mut self.nodes_revision, controller.nodes_revision())
            != self.nodes_revision
        {
            self.follow_topology(controller);
        }
    }

    fn follow_topology(&mut self, controller: &mut Controller) {
        self.admitted = admitted(controller);
        let is_dual_stack = self.socket.local_addr().is_ok_and(|address| address.is_ipv6());
        for (&peer, node) in &self.admitted {
            let peer = match peer {
                IpAddr::V4(peer) if is_dual_stack => peer.to_ipv6_mapped().into(),
                IpAddr::V6(_) if !is_dual_stack => continue,
                peer => peer,
            };
            if let Some(Err(error)) =
                self.settings.key_of(node).map(|key| key.protect(&self.socket, peer))
            {
                controller.session_failed(node.address, &error.to_string(), Instant::now());
            }
        }
    }

    /// Sends a Close to each router, and waits for the sessions to end.
    pub async fn close(self) {
        drop((self.opening, self.up, self.events));
        self.tasks.join_all().await;
    }
}
