//! The task that carries one router's session.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::{Result, bail};
use tokio::sync::mpsc;
use treesid_pcep::codec::{Body, CloseReason, CodePoints, ErrorCode, Message, MessageType, NoPath};
use treesid_pcep::p2mp::Statement;
use treesid_pcep::session::{Capabilities, Event, Refusal};
use treesid_transport::Connection;

use crate::controller::Order;

/// With more waiting to be written, no further request is encoded. The session then never stops reading.
const ENOUGH_OUTPUT: usize = 1 << 16;

pub(super) struct Told {
    pub node: IpAddr,
    /// Tells this connection from the router's others.
    pub number: u64,
    pub news: News,
}

pub(super) enum News {
    Up(Capabilities),
    Report(Box<Statement>),
    Error(Option<u32>, ErrorCode),
    /// About something that the router sent.
    Complaint(String),
    Closed(String),
}

pub(super) struct Session {
    pub node: IpAddr,
    pub number: u64,
    pub connection: Connection,
    pub codes: CodePoints,
    pub orders: mpsc::UnboundedReceiver<Vec<Order>>,
    pub news: mpsc::Sender<Told>,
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
        self.tell(News::Closed(reason)).await;
        self.connection.finish().await;
    }

    fn poll(
        &mut self,
        cx: &mut Context,
        waiting: &mut VecDeque<Order>,
    ) -> Poll<Result<Vec<Event>>> {
        while let Poll::Ready(orders) = self.orders.poll_recv(cx) {
            let Some(orders) = orders else {
                return Poll::Ready(Err(anyhow::anyhow!("the controller ended it")));
            };
            waiting.extend(orders);
        }
        loop {
            let session = &mut self.connection.session;
            while let Some(Order { kind, statement }) =
                waiting.pop_front_if(|_| session.output().len() < ENOUGH_OUTPUT)
            {
                session.send_item(
                    statement.write(kind, session.agreed(), &self.codes),
                    Instant::now(),
                )?;
            }
            let events = self.connection.poll_events(cx)?;
            if events.is_ready()
                || waiting.is_empty()
                || self.connection.session.output().len() >= ENOUGH_OUTPUT
            {
                return events.map(Ok);
            }
        }
    }

    /// It waits for room, so a router that floods the controller is not read.
    async fn tell(&mut self, news: News) {
        let _ = self.news.send(Told { node: self.node, number: self.number, news }).await;
    }

    async fn handle(&mut self, events: Vec<Event>) -> Result<()> {
        for event in events {
            let session = &mut self.connection.session;
            let news = match event {
                Event::Up => vec![News::Up(
                    session.peer().map(|peer| peer.capabilities.clone()).unwrap_or_default(),
                )],
                Event::Item(item) => {
                    let srp_id = item.srp_id();
                    vec![match Statement::read(item, session.agreed(), &self.codes) {
                        Ok(report) => News::Report(report.into()),
                        Err(rejection) => {
                            session
                                .refuse(Refusal { srp_id, error: rejection.error }, Instant::now());
                            News::Complaint(format!("refused its report with {rejection}"))
                        }
                    }]
                }
                Event::Message(message) if message.kind == MessageType::REQUEST => {
                    no_paths(&message)
                        .try_for_each(|reply| session.send(&reply, Instant::now()))?;
                    vec![News::Complaint("it asked for a path; this controller computes only trees that are delegated".into())]
                }
                Event::Message(message) => errors_in(&message),
                Event::Refused(refusal) => {
                    vec![News::Complaint(format!("refused its message with {}", refusal.error))]
                }
                Event::Closed(ending) => bail!(ending),
                _ => Vec::new(),
            };
            for news in news {
                self.tell(news).await;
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

/// Each error is for the SRP objects before it (RFC 8231 6.3).
fn errors_in(message: &Message) -> Vec<News> {
    let (mut srp_ids, mut news) = (Vec::new(), Vec::new());
    for body in message.bodies() {
        match body {
            Body::Srp(srp) => srp_ids.push(srp.id),
            Body::Error(object) if srp_ids.is_empty() => news.push(News::Error(None, object.error)),
            Body::Error(object) => {
                news.extend(srp_ids.drain(..).map(|srp_id| News::Error(Some(srp_id), object.error)))
            }
            _ => {}
        }
    }
    news
}
