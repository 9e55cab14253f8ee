//! Learning the topology (RFC 9960 5.1), on a thread of its own.
//!
//! `bgp` and `frr` turn what each source says into the entries of `model`, and the `database` holds
//! those of all sources. `publish` makes nodes and links of the entries that have changed, and the
//! controller gets only those that differ.

mod bgp;
mod database;
mod frr;
mod learner;
mod link;
mod model;
mod node;
mod publish;
mod settings;

use std::future::poll_fn;
use std::task::Poll;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::sync::mpsc;

use self::bgp::Neighbors;
use self::learner::Learner;
pub(crate) use self::settings::{BgpTable, FrrTable, Sources};
use crate::handle::Handle;
use crate::thread::{self, MustStop, Thread};

/// With no timer running, the thread sleeps this long.
const IDLE_WAKEUP: Duration = Duration::from_secs(60);

/// Starts the thread, if there are any sources. It fails if BGP's address cannot be bound. As the
/// thread stops, it sends the BGP neighbors a Cease.
pub(crate) fn start(
    sources: Sources,
    has_links: bool,
    controller: Handle,
) -> Result<Option<Thread>> {
    if !sources.is_learning() {
        return Ok(None);
    }
    let runtime = thread::runtime()?;
    let neighbors = {
        let _inside = runtime.enter();
        sources
            .bgp
            .clone()
            .map(|settings| Neighbors::new(settings, sources.colors.clone()))
            .transpose()
    };
    let neighbors = match neighbors {
        Ok(neighbors) => neighbors,
        Err(error) => {
            // A runtime cannot be dropped inside another.
            runtime.shutdown_background();
            return Err(error);
        }
    };
    let work =
        async move |must_stop| run(sources, has_links, neighbors, controller, must_stop).await;
    let thread = Thread::spawn("learn", runtime, work);
    thread.map(Some).context("cannot start the thread that learns the topology")
}

async fn run(
    sources: Sources,
    has_links: bool,
    mut neighbors: Option<Neighbors>,
    controller: Handle,
    mut must_stop: MustStop,
) {
    let mut learner = Learner::new(sources.views(), has_links, Instant::now());
    let (sender, mut readings) = mpsc::channel(1);
    for (index, daemon) in sources.frr.into_iter().enumerate() {
        let source = sources.bgp.as_ref().map_or(0, |bgp| bgp.config.neighbors.len()) + index;
        tokio::spawn(frr::watch(daemon, source, sources.colors.clone(), sender.clone()));
    }
    loop {
        let deadlines = [learner.deadline(), neighbors.as_ref().and_then(Neighbors::deadline)];
        let deadline =
            deadlines.into_iter().flatten().min().unwrap_or(Instant::now() + IDLE_WAKEUP);
        tokio::select! {
            _ = &mut must_stop => break,
            () = poll_fn(|context| neighbors.as_mut().map_or(Poll::Pending, |it| it.poll(context))) => {}
            () = tokio::time::sleep_until(deadline.into()) => {}
            Some((source, reading)) = readings.recv() => match reading {
                Ok(entries) => {
                    learner.connected(source, Instant::now());
                    learner.set_all(source, entries, Instant::now());
                }
                Err(reason) => learner.lost(source, Some(reason), Instant::now()),
            },
        }
        neighbors.iter_mut().for_each(|neighbors| neighbors.process(&mut learner, Instant::now()));
        if let Some((changes, sources)) = learner.poll(Instant::now()) {
            // The controller keeps what it has learned even if it cannot store it yet.
            let _ = controller
                .update(|controller| {
                    controller.learn(changes, Instant::now());
                    controller.follow_sources(sources, Instant::now());
                    Ok(())
                })
                .await;
        }
    }
    if let Some(neighbors) = neighbors {
        neighbors.stop().await;
    }
}
