//! What a follower does with a request.
//!
//! It passes each change to the leader. It asks the leader for most reads too, since only that knows
//! how far a change has come, and so that a client reads what it has just written. If the leader
//! does not answer, the follower answers from its own copy of the database and its own sessions.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use axum::Json;
use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::http::{HeaderName, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use ureq::Agent;

use super::extract::{MAX_LARGE_BODY_LEN, read_body};
use super::{ApiSettings, PREFIX};
use crate::ApiError;
use crate::client::http::{agent, is_before_sending};
use crate::cluster::{Election, Member, State as ElectionState};
use crate::views::StatusView;

/// A request that has been passed on has this header, with the term of the leader that it is for.
const TERM: HeaderName = HeaderName::from_static("treesid-term");
const READ_TIMEOUT: Duration = Duration::from_secs(2);
const CHANGE_TIMEOUT: Duration = Duration::from_secs(50);
/// These routes describe the controller that is asked, and not the cluster.
const OWN_ROUTES: [&str; 3] = ["/routers", "/sources", "/openapi.json"];

pub(super) struct Forwarder {
    election: Election,
    agent: Agent,
    token: Option<String>,
}

/// The request has not reached the leader, or the leader has not looked at it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct NotDelivered(String);

fn unavailable(cause: String) -> Response {
    ApiError::unavailable(cause).into_response()
}

impl Forwarder {
    pub fn new(election: Election, settings: &ApiSettings) -> Result<Self> {
        let ca = settings.tls.as_ref().and_then(|tls| tls.ca.as_deref());
        Ok(Self { election, agent: agent(ca)?, token: settings.token.clone() })
    }

    /// Adds the election's fault to `cause`, if there is one.
    fn unavailable_with_fault(&self, cause: &str) -> Response {
        let fault = self.election.state().fault().map(|fault| format!(": {fault}"));
        unavailable(format!("{cause}{}", fault.unwrap_or_default()))
    }

    /// Sends a request to `leader`. It gives up as soon as that no longer leads.
    async fn ask(
        &self,
        leader: &Member,
        (method, route, body): (&Method, &str, Bytes),
        timeout: Duration,
    ) -> Result<(StatusCode, Vec<u8>)> {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{}{route}", leader.api))
            .header(TERM, leader.term);
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let (agent, request) = (self.agent.clone(), request.body(Vec::from(body))?);
        let exchange = tokio::task::spawn_blocking(move || {
            let request = agent.configure_request(request).timeout_global(Some(timeout)).build();
            let mut response =
                agent.run(request).map_err(|error| match is_before_sending(&error) {
                    true => anyhow!(NotDelivered(error.to_string())),
                    false => anyhow!(error),
                })?;
            let (status, body) = (response.status(), response.body_mut().with_config());
            let cause = "it refuses this controller's token; give all controllers the same one";
            ensure!(status != StatusCode::UNAUTHORIZED, NotDelivered(cause.into()));
            Ok((status, body.limit(MAX_LARGE_BODY_LEN as u64).read_to_vec()?))
        });
        let is_deposed = |state: &ElectionState| {
            state.members.first() != Some(leader) || !method.is_safe() && state.leader().is_none()
        };
        tokio::select! {
            outcome = exchange => outcome?,
            () = self.election.wait_until(is_deposed) => Err(anyhow!("it no longer leads")),
        }
    }

    async fn change(&self, leader: Option<Member>, route: &str, request: Request) -> Response {
        let Some(leader) = leader else {
            return self.unavailable_with_fault("there is no leader, so nothing was changed");
        };
        let method = request.method().clone();
        let body = match read_body(request, MAX_LARGE_BODY_LEN).await {
            Ok(body) => body,
            Err(response) => return response,
        };
        match self.ask(&leader, (&method, route, body), CHANGE_TIMEOUT).await {
            Ok(answer) => relay(answer),
            Err(error) if error.is::<NotDelivered>() => unavailable(format!(
                "cannot reach the leader at {}, so nothing was changed: {error}",
                leader.api
            )),
            Err(error) => unavailable(format!(
                "the leader at {} has not answered, so the change may or may not be stored: {error}",
                leader.api
            )),
        }
    }

    /// A follower that is cut off from etcd still asks the last leader that it knows. That answers
    /// only if it still leads.
    async fn read(&self, route: &str, timeout: Duration) -> Option<(StatusCode, Vec<u8>)> {
        let leader = {
            let state = self.election.state();
            state.members.first().filter(|leader| leader.term != state.own.term)?.clone()
        };
        let answer = self.ask(&leader, (&Method::GET, route, Bytes::new()), timeout).await;
        answer.ok().filter(|(status, _)| !status.is_server_error())
    }
}

fn relay((status, body): (StatusCode, Vec<u8>)) -> Response {
    match body.is_empty() {
        true => status.into_response(),
        false => (status, [(header::CONTENT_TYPE, "application/json")], body).into_response(),
    }
}

/// Takes the policies' totals from the leader's status, and the rest from this controller's own.
async fn merge_status(of_leader: &[u8], own: Response) -> Option<Response> {
    let own = axum::body::to_bytes(own.into_body(), usize::MAX).await.ok()?;
    let [of_leader, own] = [of_leader, &own].map(serde_json::from_slice::<StatusView>);
    let (of_leader, own) = (of_leader.ok()?, own.ok()?);
    let StatusView { routers_up, sources, sources_up, cluster, .. } = own;
    let revision = of_leader.revision.wrapping_add(own.revision);
    let status = StatusView { revision, routers_up, sources, sources_up, cluster, ..of_leader };
    Some(Json(status).into_response())
}

pub(super) async fn forward(
    State(forwarder): State<Arc<Forwarder>>,
    request: Request,
    next: Next,
) -> Response {
    let (own_term, leader, is_loaded) = {
        let state = forwarder.election.state();
        (state.own_term(), state.leader().cloned(), state.is_loaded)
    };
    let uri = request.uri().clone();
    let Some(path) = uri.path().strip_prefix(PREFIX).filter(|path| !OWN_ROUTES.contains(path))
    else {
        return next.run(request).await;
    };
    // No request is passed on twice. One that has waited for a paused leader is also too old.
    if let Some(term) = request.headers().get(TERM)
        && own_term.is_none_or(|own| *term != own.to_string())
    {
        let cause =
            "the controller at the leader's address is not the leader, so nothing was changed";
        return unavailable(format!(
            "{cause}; if this lasts, check `api.listen` and `api.advertise`"
        ));
    }
    let route = uri.path_and_query().map_or("", |it| it.as_str());
    match (own_term, request.method().is_safe()) {
        (Some(_), true) if !is_loaded => {}
        (Some(_), _) => return next.run(request).await,
        (None, false) => return forwarder.change(leader, route, request).await,
        (None, true) => {}
    }
    // A backup that lacks acknowledged changes must not pass for a good one.
    let needs_leader = path == "/backup" && uri.query() != Some("allow_stale=true");
    let timeout = if needs_leader { CHANGE_TIMEOUT } else { READ_TIMEOUT };
    match (forwarder.read(route, timeout).await, path == "/status") {
        (Some(answer), true) => {
            merge_status(&answer.1, next.run(request).await).await.unwrap_or_else(|| relay(answer))
        }
        (Some(answer), false) => relay(answer),
        (None, false) if !is_loaded => {
            forwarder.unavailable_with_fault("the database has not been read yet")
        }
        (None, _) if needs_leader => unavailable(
            "no leader answers, and this controller's copy may be old; --allow-stale takes it anyway"
                .into(),
        ),
        (None, _) => next.run(request).await,
    }
}
