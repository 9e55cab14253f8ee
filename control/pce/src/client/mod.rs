//! A client of the REST API.

pub(crate) mod http;

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Response, header};
use ureq::tls::RootCerts;
use ureq::{Agent, Body};

use self::http::{TIMEOUT, agent, agent_trusting, cure, is_before_sending};
use crate::api::PREFIX;
use crate::policy::{LeafChange, NewPolicy, PathSpec};
use crate::topology::{LinkPatch, Topology};
use crate::views::{
    AlertsView, ChangePreview, PoliciesView, PolicyView, RoutersView, SourcesView, StatusView,
    UnknownTreesView,
};
use crate::{ApiError, Backup};

const SEARCH_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_RESPONSE_LEN: u64 = 1 << 30;

/// This is a blocking client of the REST API. Each request times out after 60 seconds.
///
/// If the controller rejects a request, the error can be downcast to an [`ApiError`]. A change
/// returns once it is stored, and [`wait_settled`](Self::wait_settled) waits for the routers to
/// follow.
pub struct Client {
    agent: Agent,
    bases: Vec<String>,
    /// This is the index of the address to try first.
    preferred: AtomicUsize,
    token: Option<String>,
}

/// A policy is named by its root's name or address, and its Tree-ID.
pub type PolicyName<'a> = (&'a str, u32);

fn escaped(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

fn route((root, tree_id): PolicyName, rest: &str) -> String {
    format!("/policies/{}/{tree_id}{rest}", escaped(root))
}

impl Client {
    /// Creates a client without connecting. `api` is `HOST:PORT`, with or without `http://`, or with
    /// `https://`. It may list the members of a cluster, with commas between them, and the client
    /// then uses one that accepts a connection. `token` is sent as a bearer token.
    pub fn new(api: &str, token: Option<String>) -> Self {
        let base = |api: &str| {
            let scheme = if api.contains("://") { "" } else { "http://" };
            format!("{scheme}{}", api.trim_end_matches('/'))
        };
        Self {
            agent: agent_trusting(RootCerts::WebPki),
            bases: api.split(',').map(str::trim).map(base).collect(),
            preferred: AtomicUsize::new(0),
            token,
        }
    }

    /// Makes the client trust only the authorities in a PEM file, in place of the public ones.
    pub fn trusting(self, ca: &Path) -> Result<Self> {
        Ok(Self { agent: agent(Some(ca))?, ..self })
    }

    /// Sends a request to the first controller that takes it, and returns that one's address too.
    fn exchange(&self, method: Method, route: &str, body: &[u8]) -> Result<(&str, Response<Body>)> {
        let (first, count) = (self.preferred.load(Ordering::Relaxed), self.bases.len());
        let mut index = first;
        loop {
            let base = &self.bases[index];
            let mut request =
                Request::builder().method(&method).uri(format!("{base}{PREFIX}{route}"));
            if let Some(token) = &self.token {
                request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
            }
            let request = request.header(header::CONTENT_TYPE, "application/json").body(body);
            let request =
                request.with_context(|| format!("{base:?} is not the address of an API"))?;
            let error = match self.agent.run(request) {
                Ok(response) => return Ok((base, response)),
                Err(error) => error,
            };
            index = (index + 1) % count;
            self.preferred.store(index, Ordering::Relaxed);
            if index == first || !(method.is_safe() || is_before_sending(&error)) {
                let cause = format!("cannot reach the controller at {base}; {}", cure(&error));
                return Err(anyhow!(error).context(cause));
            }
        }
    }

    /// Sends one request. An error response becomes an [`ApiError`].
    fn call<T: DeserializeOwned>(&self, method: Method, route: &str, body: Vec<u8>) -> Result<T> {
        let (base, mut response) = self.exchange(method, route, &body)?;
        let (status, bytes) = (
            response.status(),
            response.body_mut().with_config().limit(MAX_RESPONSE_LEN).read_to_vec()?,
        );
        let foreign = |_| anyhow!("{base} answered {status}, and not as a controller would");
        if !status.is_success() {
            return Err(serde_json::from_slice::<ApiError>(&bytes).map_err(foreign)?.into());
        }
        serde_json::from_slice(if bytes.is_empty() { b"null" } else { &bytes }).map_err(foreign)
    }

    fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        route: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        self.call(method, route, serde_json::to_vec(body)?)
    }

    fn get<T: DeserializeOwned>(&self, route: &str) -> Result<T> {
        self.call(Method::GET, route, Vec::new())
    }

    /// Fetches the totals, the failed links and the reserved bandwidth.
    pub fn status(&self) -> Result<StatusView> {
        self.get("/status")
    }

    /// Fetches the session and the capabilities of each node in the topology.
    pub fn routers(&self) -> Result<RoutersView> {
        self.get("/routers")
    }

    /// Lists the sources that the topology is learned from.
    pub fn sources(&self) -> Result<SourcesView> {
        self.get("/sources")
    }

    /// Fetches the last 200 distinct alerts, newest first.
    pub fn alerts(&self) -> Result<AlertsView> {
        self.get("/alerts")
    }

    /// Fetches the topology in force, including changes made through the API.
    pub fn topology(&self) -> Result<Topology> {
        self.get("/topology")
    }

    /// Fetches a summary of every policy.
    pub fn policies(&self) -> Result<PoliciesView> {
        self.get("/policies")
    }

    /// Fetches one policy with its candidate paths, instances and segments.
    pub fn policy(&self, policy: PolicyName) -> Result<PolicyView> {
        self.get(&route(policy, ""))
    }

    /// Creates a policy. It fails if the root already has one with that Tree-ID.
    pub fn create_policy(&self, new: &NewPolicy) -> Result<PolicyView> {
        self.send(Method::POST, "/policies", new)
    }

    /// Deletes a policy. Candidate paths from the root's own configuration stay.
    pub fn delete_policy(&self, policy: PolicyName) -> Result<()> {
        self.call(Method::DELETE, &route(policy, ""), Vec::new())
    }

    /// Adds or removes leaves. Repeating a request is harmless.
    pub fn change_leaves(&self, policy: PolicyName, change: &LeafChange) -> Result<PolicyView> {
        self.send(Method::PATCH, &route(policy, "/leaves"), change)
    }

    /// Looks for better trees, and retries the requests that routers have rejected.
    pub fn reoptimize(&self, policy: PolicyName) -> Result<PolicyView> {
        self.call(Method::POST, &route(policy, "/reoptimize"), Vec::new())
    }

    /// Adds a candidate path, whose name must be new in the policy.
    pub fn create_path(&self, policy: PolicyName, spec: &PathSpec) -> Result<PolicyView> {
        self.send(Method::POST, &route(policy, "/paths"), spec)
    }

    /// Replaces the candidate path that has the name in `spec`.
    pub fn update_path(&self, policy: PolicyName, spec: &PathSpec) -> Result<PolicyView> {
        self.send(Method::PUT, &route(policy, &format!("/paths/{}", escaped(&spec.name))), spec)
    }

    /// Deletes a candidate path. It fails if the root configured the path, or if another path is
    /// disjoint from it.
    pub fn delete_path(&self, policy: PolicyName, name: &str) -> Result<PolicyView> {
        self.call(Method::DELETE, &route(policy, &format!("/paths/{}", escaped(name))), Vec::new())
    }

    /// Fetches the trees that routers have and the database lacks.
    pub fn unknown_trees(&self) -> Result<UnknownTreesView> {
        self.get("/unknown-trees")
    }

    /// Makes a policy of an unknown tree, with the leaves and paths that the routers have.
    pub fn adopt_tree(&self, (root, tree_id): PolicyName) -> Result<PolicyView> {
        let route = format!("/unknown-trees/{}/{tree_id}/adopt", escaped(root));
        self.call(Method::POST, &route, Vec::new())
    }

    /// Removes from the routers what the database lacks of a tree, which stops that traffic.
    pub fn remove_unknown_tree(&self, (root, tree_id): PolicyName) -> Result<()> {
        self.call(
            Method::DELETE,
            &format!("/unknown-trees/{}/{tree_id}", escaped(root)),
            Vec::new(),
        )
    }

    /// Replaces all nodes and links. It fails if the root of a policy that the API created would be
    /// removed.
    pub fn replace_topology(&self, topology: &Topology) -> Result<()> {
        self.send(Method::PUT, "/topology", topology)
    }

    /// Changes the attributes of a link that are present in `patch`.
    pub fn patch_link(&self, name: &str, patch: &LinkPatch) -> Result<()> {
        self.send(Method::PATCH, &format!("/links/{}", escaped(name)), patch)
    }

    /// Finds out which trees that change would move, and changes nothing.
    pub fn preview_link(&self, name: &str, patch: &LinkPatch) -> Result<ChangePreview> {
        self.send(Method::PATCH, &format!("/preview/links/{}", escaped(name)), patch)
    }

    /// Fetches the whole database. With `allows_stale`, a follower that reaches no leader gives its
    /// own copy.
    pub fn backup(&self, allows_stale: bool) -> Result<Backup> {
        self.get(&format!("/backup?allow_stale={allows_stale}"))
    }

    /// Replaces the whole database. The trees of policies that the backup lacks become unknown trees.
    pub fn restore(&self, backup: &Backup) -> Result<()> {
        self.send(Method::PUT, "/backup", backup)
    }

    /// Polls until `policy` is no longer changing, or with `None` until no policy is. It fails
    /// after 60 seconds, and waits for searches only during the first 20. A settled policy may still
    /// be down.
    pub fn wait_settled(&self, policy: Option<PolicyName>) -> Result<()> {
        let (start, mut delay) = (Instant::now(), Duration::from_millis(1));
        let is_awaited = |changing: usize, searching: usize| {
            changing > if start.elapsed() < SEARCH_TIMEOUT { 0 } else { searching }
        };
        while policy.map_or_else(
            || self.status().map(|it| is_awaited(it.changing, it.searching)),
            |policy| {
                self.policy(policy)
                    .map(|it| is_awaited(it.summary.changing.into(), it.summary.searching.into()))
            },
        )? {
            ensure!(
                start.elapsed() < TIMEOUT,
                "the change is stored, but the routers have not all followed in {} s",
                TIMEOUT.as_secs()
            );
            std::thread::sleep(delay);
            delay = (delay * 2).min(Duration::from_millis(100));
        }
        Ok(())
    }
}
