//! The client's side.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;

use super::{Applied, LeafChange, Leaves, Request, Response, Topic};
use crate::config::Source;
use crate::views::{
    BfdView, CountersView, InterfacesView, PcepView, PoliciesView, SegmentsView, SrPoliciesView,
};

#[derive(Clone, Debug)]
pub struct Client {
    socket: PathBuf,
}

impl Client {
    pub fn new(socket: impl Into<PathBuf>) -> Self {
        Self { socket: socket.into() }
    }

    pub fn segments(&self) -> Result<SegmentsView> {
        self.call(&Request::Show(Topic::Segments))
    }

    pub fn policies(&self) -> Result<PoliciesView> {
        self.call(&Request::Show(Topic::Policies))
    }

    pub fn interfaces(&self) -> Result<InterfacesView> {
        self.call(&Request::Show(Topic::Interfaces))
    }

    pub fn counters(&self) -> Result<CountersView> {
        self.call(&Request::Show(Topic::Counters))
    }

    pub fn pcep(&self) -> Result<PcepView> {
        self.call(&Request::Show(Topic::Pcep))
    }

    pub fn sr_policies(&self) -> Result<SrPoliciesView> {
        self.call(&Request::Show(Topic::SrPolicies))
    }

    pub fn bfd(&self) -> Result<BfdView> {
        self.call(&Request::Show(Topic::Bfd))
    }

    pub fn change_leaves(&self, change: LeafChange) -> Result<Leaves> {
        self.call(&Request::Leaves(change))
    }

    /// Returns once the node forwards by `source`. If the node refuses it, the error is a
    /// [`Refusal`](treesid_operator::Refusal).
    pub fn apply(&self, source: Source, dry_run: bool) -> Result<Applied> {
        self.call(&Request::Apply { source, dry_run })
    }

    fn call<T: DeserializeOwned>(&self, request: &Request) -> Result<T> {
        let path = self.socket.display();
        let mut stream = UnixStream::connect(&self.socket).map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => anyhow!("cannot use {path}: {error}; run this as the router's user"),
            _ => anyhow!("no router answers at {path}: {error}; start `treesid run`, or name its socket with --socket"),
        })?;
        let mut line = serde_json::to_vec(request)?;
        line.push(b'\n');
        stream.write_all(&line).with_context(|| format!("cannot send to the router at {path}"))?;
        line.clear();
        BufReader::new(stream)
            .read_until(b'\n', &mut line)
            .with_context(|| format!("cannot read from the router at {path}"))?;
        if line.is_empty() {
            bail!("the router at {path} stopped before it answered");
        }
        match serde_json::from_slice(&line)
            .with_context(|| format!("cannot understand the answer from {path}"))?
        {
            Response::Done(answer) => Ok(answer),
            Response::Refused(refusal) => Err(refusal.into()),
            Response::Failed(cause) => Err(anyhow!(cause)),
        }
    }
}
