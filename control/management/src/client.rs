//! The client of the management socket.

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
    AlarmsView, BfdView, BgpView, CountersView, ExplainRequest, Explanation, Filter, GroupsView,
    InterfacesView, MvpnView, NeighborsView, PcepView, PoliciesView, SegmentsView, ServicesView,
    SrPoliciesView, TrafficSample, WorkersView,
};

/// A blocking client of one router's management socket.
///
/// Each request opens a new connection, so a client remains usable after the router restarts. The
/// client sets no timeout of its own.
///
/// # Errors
///
/// Every request fails if no router listens on the socket, if the user may not open the socket, or
/// if the router reports a failure. The error's text is meant for an operator.
#[derive(Clone, Debug)]
pub struct Client {
    socket: PathBuf,
    filter: Filter,
}

impl Client {
    /// Creates a client for the socket at this path, which is normally
    /// [`DEFAULT_SOCKET`](crate::DEFAULT_SOCKET). It does not connect until the first request.
    pub fn new(socket: impl Into<PathBuf>) -> Self {
        Self { socket: socket.into(), filter: Filter::default() }
    }

    /// Returns a client whose views list only the items that match `filter`. This replaces any
    /// earlier filter.
    pub fn filtered(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    /// Returns the router's replication segments, with their branches and counters.
    pub fn segments(&self) -> Result<SegmentsView> {
        self.show(Topic::Segments)
    }

    /// Returns the SR P2MP Policies that are rooted at the router.
    pub fn policies(&self) -> Result<PoliciesView> {
        self.show(Topic::Policies)
    }

    /// Returns the state of the configured interfaces, and of the workers.
    pub fn interfaces(&self) -> Result<InterfacesView> {
        self.show(Topic::Interfaces)
    }

    /// Returns the packet counters, in total and for each interface.
    pub fn counters(&self) -> Result<CountersView> {
        self.show(Topic::Counters)
    }

    /// Returns the state of the PCC, and of its session with each PCE.
    pub fn pcep(&self) -> Result<PcepView> {
        self.show(Topic::Pcep)
    }

    /// Returns the point-to-point SR Policies, with their candidate paths.
    pub fn sr_policies(&self) -> Result<SrPoliciesView> {
        self.show(Topic::SrPolicies)
    }

    /// Returns the state of the BFD sessions.
    pub fn bfd(&self) -> Result<BfdView> {
        self.show(Topic::Bfd)
    }

    /// Returns the services, with the state of each ingress and egress.
    pub fn services(&self) -> Result<ServicesView> {
        self.show(Topic::Services)
    }

    /// Returns the next hops that forwarding depends on, and the static neighbors.
    pub fn neighbors(&self) -> Result<NeighborsView> {
        self.show(Topic::Neighbors)
    }

    /// Returns the worker threads, with their queues and counters. The filter does not apply.
    pub fn workers(&self) -> Result<WorkersView> {
        self.show(Topic::Workers)
    }

    /// Returns the steady losses of packets, each with its interface and, if that is known, its tree.
    pub fn alarms(&self) -> Result<AlarmsView> {
        self.show(Topic::Alarms)
    }

    /// Returns the IGMP and MLD memberships on each LAN, and the groups that the router has joined.
    pub fn groups(&self) -> Result<GroupsView> {
        self.show(Topic::Groups)
    }

    /// Returns the BGP sessions and routes.
    pub fn bgp(&self) -> Result<BgpView> {
        self.show(Topic::Bgp)
    }

    /// Returns the multicast VPNs, with their routers, trees and streams.
    pub fn mvpn(&self) -> Result<MvpnView> {
        self.show(Topic::Mvpn)
    }

    /// Returns one sample of the counters of segments, interfaces and workers.
    pub fn traffic(&self) -> Result<TrafficSample> {
        self.show(Topic::Traffic)
    }

    /// Reports what the router would do with the packet that `request` describes. No packet is
    /// sent.
    ///
    /// # Errors
    ///
    /// The call fails if the interface does not exist, or if `request` describes no valid packet.
    pub fn explain(&self, request: ExplainRequest) -> Result<Explanation> {
        self.call(&Request::Explain(request))
    }

    /// Sends one MPLS echo request down a tree, and blocks until the expected replies have arrived
    /// or the probe's timeout has passed. A missing reply is not an error.
    ///
    /// # Errors
    ///
    /// The call fails if the router has no MPLS segment of that tree instance, or does not have the
    /// probe's source address.
    pub fn probe(&self, probe: Probe) -> Result<ProbeResult> {
        self.call(&Request::Probe(probe))
    }

    /// Starts a packet capture, which runs until the returned stream is dropped.
    ///
    /// # Errors
    ///
    /// The call fails if another capture is running, or if the filter names an unknown interface.
    pub fn capture(&self, filter: CaptureFilter) -> Result<CaptureStream> {
        let (started, stream) = self.exchange(&Request::Capture(filter))?;
        Ok(CaptureStream::new(started, stream))
    }

    /// Adds leaves to a policy or removes them, and returns the leaves that it then has.
    ///
    /// # Errors
    ///
    /// The call fails if the router has no such policy, or rejects the new set of leaves.
    pub fn change_leaves(&self, change: LeafChange) -> Result<Leaves> {
        self.call(&Request::Leaves(change))
    }

    /// Replaces the router's configuration with `source`, and returns once the router forwards
    /// according to it. With `dry_run`, the router only reports what would change.
    ///
    /// # Errors
    ///
    /// If the router rejects the configuration, the error downcasts to a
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

    /// Sends a request and reads its answer. It also returns the connection, on which the records
    /// of a capture follow.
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
