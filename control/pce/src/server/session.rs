//! The task that carries one router's session.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::{Result, anyhow, bail};
use tokio::sync::mpsc;
use treesid_pcep::codec::{
    Body, CloseReason, Cluster, CodePoints, ErrorCode, Message, MessageType, NoPath,
};
use treesid_pcep::p2mp::LspEntry;
use treesid_pcep::session::{Capabilities, ErrorReport, Event};
use treesid_transport::Connection;

use crate::cluster::Election;
use crate::controller::PcepRequest;

/// No further request is encoded while this much output waits. The session therefore never becomes
/// congested, and never stops reading.
const OUTPUT_HIGH_WATER: usize = 1 << 16;

pub(super) struct TaggedEvent {
    pub node: IpAddr,
    /// This tells the connection apart from the router's earlier and later ones.
    pub connection_id: u64,
    pub event: SessionEvent,
}

pub(super) enum SessionEvent {
    Up(Capabilities),
    Report(Box<LspEntry>),
    Error(Option<u32>, ErrorCode),
    /// The router knows that the controller has this term.
    Confirmed(u64),
    /// The router sent something that the controller rejected.
    Warning(String),
    Closed(String),
}

pub(super) enum Outgoing {
    /// The number is the term in which they were made.
    Requests(u64, Vec<PcepRequest>),
    Announcement(Cluster),
}

pub(super) struct Session {
    pub node: IpAddr,
    pub connection_id: u64,
    pub connection: Connection,
    pub codes: CodePoints,
    pub outgoing: mpsc::UnboundedReceiver<Outgoing>,
    pub election: Option<Election>,
    /// The requests that wait are of this term.
    pub term: u64,
    pub events: mpsc::Sender<TaggedEvent>,
}

impl Session {
    pub async fn run(mut self) {
        let mut waiting = VecDeque::new();
        let reason = loop {
            let outcome = match poll_fn(|cx| self.poll(cx, &mut waiting)).await {
                Ok(events) => self.handle(events).await,
                Err(error) => Err(error),
            };
            if let Err(error) = outcome {
                break error.to_string();
            }
        };
        self.connection.session.close(CloseReason::NO_EXPLANATION, Instant::now());
        self.notify(SessionEvent::Closed(reason)).await;
        self.connection.finish().await;
    }

    fn poll(
        &mut self,
        cx: &mut Context,
        waiting: &mut VecDeque<PcepRequest>,
    ) -> Poll<Result<Vec<Event>>> {
        while let Poll::Ready(outgoing) = self.outgoing.poll_recv(cx) {
            match outgoing.ok_or_else(|| anyhow!("the controller ended it"))? {
                Outgoing::Requests(term, requests) => {
                    if std::mem::replace(&mut self.term, term) != term {
                        waiting.clear();
                    }
                    waiting.extend(requests)
                }
                Outgoing::Announcement(cluster) => {
                    (self.term, *waiting) = (cluster.term, VecDeque::new());
                    if cluster.term == 0 || self.may_send() {
                        self.connection.session.send(&cluster.to_message(), Instant::now())?;
                    }
                }
            }
        }
        loop {
            if !waiting.is_empty() && !self.may_send() {
                waiting.clear();
            }
            let session = &mut self.connection.session;
            while let Some(PcepRequest { kind, entry }) =
                waiting.pop_front_if(|_| session.output().len() < OUTPUT_HIGH_WATER)
            {
                session
                    .send_item(entry.write(kind, session.agreed(), &self.codes), Instant::now())?;
            }
            let events = self.connection.poll_events(cx)?;
            if events.is_ready()
                || waiting.is_empty()
                || self.connection.session.output().len() >= OUTPUT_HIGH_WATER
            {
                return events.map(Ok);
            }
        }
    }

    /// After a pause of the whole process, this task may run before the controller has noticed that
    /// its lease is gone.
    fn may_send(&self) -> bool {
        self.election.as_ref().is_none_or(|election| election.leads_in(self.term))
    }

    /// Waits for room in the channel, so a router that floods the controller is no longer read.
    async fn notify(&mut self, event: SessionEvent) {
        let _ = self
            .events
            .send(TaggedEvent { node: self.node, connection_id: self.connection_id, event })
            .await;
    }

    async fn handle(&mut self, events: Vec<Event>) -> Result<()> {
        for event in events {
            let session = &mut self.connection.session;
            let outgoing = match event {
                Event::Up => vec![SessionEvent::Up(
                    session.peer().map(|peer| peer.capabilities.clone()).unwrap_or_default(),
                )],
                Event::Item(item) => {
                    let srp_id = item.srp_id();
                    vec![match LspEntry::read(item, session.agreed(), &self.codes) {
                        Ok(report) => SessionEvent::Report(report.into()),
                        Err(cause) => {
                            session.send_error(
                                ErrorReport { srp_id, error: cause.error },
                                Instant::now(),
                            );
                            SessionEvent::Warning(format!("refused its report with {cause}"))
                        }
                    }]
                }
                Event::Message(message) if message.kind == MessageType::REQUEST => {
                    no_paths(&message)
                        .try_for_each(|reply| session.send(&reply, Instant::now()))?;
                    vec![SessionEvent::Warning("it asked for a path; this controller computes only trees that are delegated".into())]
                }
                Event::Message(message) => match Cluster::from_message(&message) {
                    Some(cluster) => vec![SessionEvent::Confirmed(cluster.term)],
                    None => errors_in(&message),
                },
                Event::Refused(error_report) => {
                    vec![SessionEvent::Warning(format!(
                        "refused its message with {}",
                        error_report.error
                    ))]
                }
                Event::Closed(reason) => bail!(reason),
                _ => Vec::new(),
            };
            for event in outgoing {
                self.notify(event).await;
            }
        }
        Ok(())
    }
}

fn no_paths(request: &Message) -> impl Iterator<Item = Message> {
    let requests =
        request.objects.iter().filter(|object| matches!(object.body, Body::RequestParameters(_)));
    let no_path = || Body::NoPath(NoPath { nature: 0, flags: 0, tlvs: Vec::new() }).into();
    requests.map(move |parameters| Message {
        kind: MessageType::REPLY,
        objects: vec![parameters.clone(), no_path()],
    })
}

/// Pairs each error with the SRP objects before it (RFC 8231 6.3).
fn errors_in(message: &Message) -> Vec<SessionEvent> {
    let (mut srp_ids, mut events) = (Vec::new(), Vec::new());
    for body in message.bodies() {
        match body {
            Body::Srp(srp) => srp_ids.push(srp.id),
            Body::Error(object) if srp_ids.is_empty() => {
                events.push(SessionEvent::Error(None, object.error))
            }
            Body::Error(object) => events.extend(
                srp_ids.drain(..).map(|srp_id| SessionEvent::Error(Some(srp_id), object.error)),
            ),
            _ => {}
        }
    }
    events
}
