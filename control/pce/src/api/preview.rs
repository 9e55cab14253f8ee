//! Previews. Each takes the same request as the route without `/preview`, and changes nothing.

use std::time::Instant;

use axum::Json;
use axum::extract::State;
use tokio::sync::Semaphore;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::{Body, InPath};
use super::network::Named;
use super::policies::Policy;
use super::response::ErrorResponses;
use crate::ApiError;
use crate::controller::{Controller, DryRun};
use crate::handle::Handle;
use crate::policy::{NewPolicy, PolicyChange, PolicyKey};
use crate::topology::{LinkPatch, TopologyChange};
use crate::views::ChangePreview;

type ApiResult = Result<Json<ChangePreview>, ApiError>;

/// Each preview holds copies of the controller and takes a core, so others wait their turn.
static TURNS: Semaphore = Semaphore::const_new(2);

pub(super) fn routes() -> OpenApiRouter<Handle> {
    OpenApiRouter::new()
        .routes(routes!(preview_new_policy))
        .routes(routes!(preview_policy_change))
        .routes(routes!(preview_link_change))
}

/// Makes `change` in a copy of the controller, which has only the policy that is `named`, if any is.
async fn preview(
    handle: Handle,
    named: Option<(String, u32)>,
    change: impl FnOnce(&mut Controller) -> Result<Option<PolicyKey>, ApiError> + Send + 'static,
) -> ApiResult {
    let turn = TURNS.acquire().await;
    let copy = move |controller: &Controller| {
        let is_concerned = |key: PolicyKey| {
            named.as_ref().is_none_or(|(root, tree_id)| {
                key.tree_id == *tree_id && controller.root_address(root) == Ok(key.root)
            })
        };
        Ok(controller.dry_run(is_concerned, Instant::now()))
    };
    let dry_run: DryRun = handle.read(copy).await?;
    let run = tokio::task::spawn_blocking(move || (dry_run.run(change), turn).0);
    run.await.map_err(|_| ApiError::unavailable("the controller is stopping"))?.map(Json)
}

/// The trees that a new policy would get
#[utoipa::path(post, path = "/preview/policies", request_body = NewPolicy,
    responses((status = 200, description = "Nothing has changed", body = ChangePreview), ErrorResponses))]
async fn preview_new_policy(State(handle): State<Handle>, Body(new): Body<NewPolicy>) -> ApiResult {
    let named = (new.root.clone(), new.tree_id);
    preview(handle, Some(named), |controller| controller.create_policy(new).map(Some)).await
}

/// The trees that a policy would have after a change
#[utoipa::path(patch, path = "/preview/policies/{root}/{tree_id}", params(Policy), request_body = PolicyChange,
    responses((status = 200, description = "Nothing has changed", body = ChangePreview), ErrorResponses))]
async fn preview_policy_change(
    State(handle): State<Handle>,
    InPath(Policy { root, tree_id }): InPath<Policy>,
    Body(wanted): Body<PolicyChange>,
) -> ApiResult {
    preview(handle, Some((root.clone(), tree_id)), move |controller| {
        let key = controller.key_to_change(&root, tree_id)?;
        controller.change_policy(key, wanted).map(|()| Some(key))
    })
    .await
}

/// The trees that a change of a link would move
#[utoipa::path(patch, path = "/preview/links/{name}", params(Named), request_body = LinkPatch,
    responses((status = 200, description = "Nothing has changed", body = ChangePreview), ErrorResponses))]
async fn preview_link_change(
    State(handle): State<Handle>,
    InPath(Named { name }): InPath<Named>,
    Body(patch): Body<LinkPatch>,
) -> ApiResult {
    let change = TopologyChange::PatchLink(name, patch);
    preview(handle, None, |controller| {
        controller.change_topology(change, Instant::now()).map(|()| None)
    })
    .await
}
