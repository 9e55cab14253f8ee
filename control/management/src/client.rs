//! The client's side.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use treesid_oam::{Probe, ProbeResult};
use treesid_operator::Source;

use crate::capture::{CaptureFilter, CaptureStream};
use crate::messages::{Applied, LeafChange, Leaves, Request, Response, Topic};
use crate::views::{
    BfdView, CountersView, ExplainRequest, Explanation, Filter, InterfacesView, NeighborsView,
    PcepView, PoliciesView, SegmentsView, ServicesView, SrPoliciesView, TrafficSample, WorkersView,
};

#[derive(Clone, Debug)]
pub struct Client {
    socket: PathBuf,
    filter: Filter,
}

impl Client {
    pub fn new(socket: impl Into<PathBuf>) -> Self {
        Self { socket: socket.into(), filter: Filter::default() }
    }

    /// Its lists have only what meets `filter`.
    pub fn filtered(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    pub fn segments(&self) -> Result<SegmentsView> {
        self.show(Topic::Segments)
    }

    pub fn policies(&self) -> Result<PoliciesView> {
        self.show(Topic::Policies)
    }

    pub fn interfaces(&self) -> Result<InterfacesView> {
        self.show(Topic::Interfaces)
    }

    pub fn counters(&self) -> Result<CountersView> {
        self.show(Topic::Counters)
    }

    pub fn pcep(&self) -> Result<PcepView> {
        self.show(Topic::Pcep)
    }

    pub fn sr_policies(&self) -> Result<SrPoliciesView> {
        self.show(Topic::SrPolicies)
    }

    pub fn bfd(&self) -> Result<BfdView> {
        self.show(Topic::Bfd)
    }

    pub fn services(&self) -> Result<ServicesView> {
        self.show(Topic::Services)
    }

    pub fn neighbors(&self) -> Result<NeighborsView> {
        self.show(Topic::Neighbors)
    }

    pub fn workers(&self) -> Result<WorkersView> {
        self.show(Topic::Workers)
    }

    pub fn traffic(&self) -> Result<TrafficSample> {
        self.show(Topic::Traffic)
    }

    pub fn explain(&self, request: ExplainRequest) -> Result<Explanation> {
        self.call(&Request::Explain(request))
    }

    /// Sends one echo request down a tree, and returns with the replies.
    pub fn probe(&self, probe: Probe) -> Result<ProbeResult> {
        self.call(&Request::Probe(probe))
    }

    /// The router records from when this returns until the stream is dropped.
    pub fn capture(&self, filter: CaptureFilter) -> Result<CaptureStream> {
        let (started, stream) = self.exchange(&Request::Capture(filter))?;
        Ok(CaptureStream::new(started, stream))
    }

    pub fn change_leaves(&self, change: LeafChange) -> Result<Leaves> {
        self.call(&Request::Leaves(change))
    }

    /// Returns once the node forwards by `source`. If the node refuses it, the error is a
    /// [`ConfigError`](treesid_operator::ConfigError).
    pub fn apply(&self, source: Source, dry_run: bool) -> Result<Applied> {
        self.call(&Request::Apply { source, dry_run })
    }

    fn show<T: DeserializeOwned>(&self, topic: Topic) -> Result<T> {
        self.call(&Request::Show(topic, self.filter.clone()))
    }

    fn call<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        self.exchange(request).map(|(answer, _)| answer)
    }

    fn exchange<T: DeserializeOwned>(
        &self,
        request: &Request,
    ) -> Result<(T, BufReader<UnixStream>)> {
        let path = self.socket.display();
        let mut stream = UnixStream::connect(&self.socket).map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => anyhow!("cannot use {path}: {error}; run this as the router's user"),
            _ => anyhow!("no router answers at {path}: {error}; start `treesid run`, or name its socket with --socket"),
        })?;
        let mut line = serde_json::to_vec(request)?;
        line.push(b'\n');
        stream.write_all(&line).with_context(|| format!("cannot send to the router at {path}"))?;
        line.clear();
        let mut stream = BufReader::new(stream);
        stream
            .read_until(b'\n', &mut line)
            .with_context(|| format!("cannot read from the router at {path}"))?;
        if line.is_empty() {
            bail!("the router at {path} stopped before it answered");
        }
        match serde_json::from_slice(&line)
            .with_context(|| format!("cannot understand the answer from {path}"))?
        {
            Response::Done(answer) => Ok((answer, stream)),
            Response::Refused(error) => Err(error.into()),
            Response::Failed(cause) => Err(anyhow!(cause)),
        }
    }
}
