//! The process. One thread joins the controller to its sockets, its clock and its database. Another
//! runs the long searches, a third learns the topology, and in a cluster a fourth holds the lease.

mod cluster;
mod listener;
mod searcher;
mod session;
mod store;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tracing::info;
use treesid_operator::{http, supervisor};

use self::listener::Listener;
use self::store::{Inputs, Store};
use crate::config::{Config, Storage};
use crate::controller::{Controller, Search};
use crate::handle::{Call, Handle, Reply};
use crate::metrics::Metrics;
use crate::topology::Declared;
use crate::{api, learn, thread};

/// The server waits this long after a failed write, so that a full disk does not make it spin.
const STORE_RETRY_DELAY: Duration = Duration::from_secs(1);
const CALL_BATCH: usize = 256;

struct Server {
    controller: Controller,
    store: Store,
    listener: Listener,
    searcher: std::sync::mpsc::Sender<Search>,
    metrics: Metrics,
    is_learning: bool,
    /// They are answered once what they changed is stored. Many share one commit.
    replies: Vec<Reply>,
    paused_until: Instant,
}

/// Runs the controller on this thread until SIGTERM or SIGINT. SIGHUP reloads the topology file.
/// `on_ready` is called with the PCEP address and the API address once both are bound.
///
/// It fails if the topology file or the database is unusable, or if an address cannot be bound. It
/// starts its own Tokio runtime, so it must not be called from one.
pub fn run(config: Config, on_ready: impl FnOnce(SocketAddr, SocketAddr)) -> Result<()> {
    thread::runtime()?.block_on(serve(config, on_ready))
}

async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
}

async fn serve(config: Config, on_ready: impl FnOnce(SocketAddr, SocketAddr)) -> Result<()> {
    let (file, is_learning) = (config.read_topology()?, config.sources.is_learning());
    let Config { storage, topology, settings, pcep, sources, api, metrics: metrics_address } =
        config;
    let inputs = Inputs { settings, sources: sources.views(), file: file.map(|(file, _)| file) };
    let metrics = Metrics::new()?;
    let ((store, controller), api_listener) = match storage {
        // A second controller is told that the database is in use, which says more than the port.
        Storage::Sqlite(path) => (Store::open(&path, inputs)?, bind(api.listen).await?),
        Storage::Etcd(etcd) => {
            let listener = bind(api.listen).await?;
            let url = api.url(listener.local_addr()?);
            (Store::join(etcd, url, metrics.clone(), inputs).await?, listener)
        }
    };
    let listener = Listener::bind(pcep, store.election(), &controller)?;
    let [terminate, interrupt, hang_up] =
        [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()].map(signal);
    let (mut terminate, mut interrupt, mut hang_up) = (terminate?, interrupt?, hang_up?);
    let (sender, mut calls) = mpsc::channel(CALL_BATCH);
    let handle = Handle { calls: sender, election: store.election() };
    let monitoring = metrics.clone().routes(handle.clone());
    if let Some(address) = metrics_address {
        tokio::spawn(http::serve(bind(address).await?, monitoring.clone()));
    }
    on_ready(listener.address()?, api_listener.local_addr()?);
    let (searcher, learner) = (
        searcher::start(handle.clone())?,
        learn::start(sources, controller.has_learned_links(), handle.clone())?,
    );
    api::spawn(api_listener, api, handle, monitoring)?;

    let (replies, paused_until) = (Vec::new(), Instant::now());
    let mut server = Server {
        controller,
        store,
        listener,
        searcher,
        metrics,
        is_learning,
        replies,
        paused_until,
    };
    let (mut batch, mut heartbeat) = (Vec::new(), tokio::time::interval(Duration::from_secs(1)));
    supervisor::ready();
    loop {
        let deadline =
            server.controller.deadline().unwrap_or_else(Instant::now).max(server.paused_until);
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => topology.iter().for_each(|path| server.reload(path)),
            _ = calls.recv_many(&mut batch, CALL_BATCH) => {}
            () = server.listener.serve(&mut server.controller) => {}
            () = server.store.changed() => {}
            () = wait_until(deadline) => {}
            _ = heartbeat.tick() => supervisor::alive(),
        }
        batch.extend(std::iter::from_fn(|| calls.try_recv().ok()).take(CALL_BATCH));
        server.step(batch.drain(..)).await?;
        tokio::task::yield_now().await;
    }
    supervisor::stopping();
    drop(calls);
    let stop_learning = async {
        if let Some(thread) = learner {
            thread.stop().await;
        }
    };
    tokio::join!(server.listener.close(), stop_learning, server.store.close());
    Ok(())
}

/// Skips the timer for a deadline that has passed, since the timer would round up to a millisecond.
async fn wait_until(deadline: Instant) {
    if deadline > Instant::now() {
        tokio::time::sleep_until(deadline.into()).await;
    }
}

fn follow_file(controller: &mut Controller, file: Declared) {
    match controller.follow_topology_file(file, Instant::now()) {
        Ok(()) => info!("read the topology file"),
        Err(error) => keep_topology(controller, error),
    }
}

fn keep_topology(controller: &mut Controller, cause: impl std::fmt::Display) {
    controller.alert(format!("the topology stays as it was: {cause}"), Instant::now())
}

impl Server {
    async fn step(&mut self, calls: impl Iterator<Item = Call>) -> Result<()> {
        self.store.follow(&mut self.controller).await;
        let now = Instant::now();
        self.listener.drain_events(&mut self.controller);
        self.replies.extend(calls.filter_map(|call| call(&mut self.controller)));
        if now >= self.paused_until {
            self.controller.advance(now, || now.elapsed());
        } else if self.replies.is_empty() {
            return Ok(());
        }
        let began = Instant::now();
        let outcome = self.store.commit(&mut self.controller, !self.replies.is_empty()).await?;
        match &outcome {
            Ok(true) => self.metrics.commit_seconds.observe(began.elapsed().as_secs_f64()),
            Ok(false) => {}
            Err(error) => {
                self.metrics.failed_commits.inc();
                self.controller.alert(error.cause.clone(), now);
                self.paused_until = Instant::now() + STORE_RETRY_DELAY;
            }
        }
        self.listener.send(&mut self.controller);
        if let Some(search) = self.controller.next_search(now) {
            self.searcher.send(search).ok().context("the thread that searches has ended")?;
        }
        self.replies.drain(..).for_each(|reply| reply(outcome.clone().map(drop)));
        Ok(())
    }

    fn reload(&mut self, path: &std::path::Path) {
        match Declared::load(path, self.is_learning) {
            Ok((file, _)) => self.store.follow_file(&mut self.controller, file),
            Err(error) => keep_topology(&mut self.controller, error),
        }
    }
}
