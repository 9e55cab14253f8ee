//! Policies and candidate paths. A change is answered once it is stored, and the routers follow.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::{Body, InPath, InQuery, integer, some_integer};
use super::response::ErrorResponses;
use crate::ApiError;
use crate::controller::Controller;
use crate::error::require;
use crate::handle::Handle;
use crate::policy::{LeafChange, NewPolicy, PathSpec, PolicyChange, PolicyKey};
use crate::views::{PoliciesView, PolicyView};

type ApiResult = Result<Json<PolicyView>, ApiError>;

pub(super) fn routes() -> OpenApiRouter<Handle> {
    OpenApiRouter::new()
        .routes(routes!(list_policies, create_policy))
        .routes(routes!(get_policy, change_policy, delete_policy))
        .routes(routes!(change_leaves))
        .routes(routes!(reoptimize))
        .routes(routes!(create_path))
        .routes(routes!(update_path, delete_path))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct Policy {
    /// The root's name or address
    pub root: String,
    #[serde(deserialize_with = "integer")]
    pub tree_id: u32,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Named {
    /// The candidate path's name
    name: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Only those with this text in their root, Tree-ID, state or name
    matching: Option<String>,
    #[serde(default, deserialize_with = "some_integer")]
    offset: Option<usize>,
    /// By default all
    #[serde(default, deserialize_with = "some_integer")]
    limit: Option<usize>,
}

async fn change(
    handle: Handle,
    policy: Policy,
    change: impl FnOnce(&mut Controller, PolicyKey) -> Result<(), ApiError> + Send + 'static,
) -> ApiResult {
    let call = move |controller: &mut Controller| {
        let key = controller.key_to_change(&policy.root, policy.tree_id)?;
        change(controller, key).map(|()| Json(controller.policy(key)))
    };
    handle.change(call).await
}

/// List the policies
#[utoipa::path(get, path = "/policies", params(Filter),
    responses((status = 200, description = "The state now", body = PoliciesView), ErrorResponses))]
async fn list_policies(
    State(handle): State<Handle>,
    InQuery(filter): InQuery<Filter>,
) -> Result<Json<PoliciesView>, ApiError> {
    let (text, offset, limit) = (
        filter.matching.unwrap_or_default(),
        filter.offset.unwrap_or(0),
        filter.limit.unwrap_or(usize::MAX),
    );
    handle.read(move |controller| Ok(Json(controller.policies(&text, offset, limit)))).await
}

/// Create a policy (CreateSRP2MPPolicy)
#[utoipa::path(post, path = "/policies", request_body = NewPolicy,
    responses((status = 201, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn create_policy(
    State(handle): State<Handle>,
    Body(new): Body<NewPolicy>,
) -> Result<(StatusCode, Json<PolicyView>), ApiError> {
    handle
        .change(|controller| {
            controller
                .create_policy(new)
                .map(|key| (StatusCode::CREATED, Json(controller.policy(key))))
        })
        .await
}

/// A policy, with its paths, instances and segments
#[utoipa::path(get, path = "/policies/{root}/{tree_id}", params(Policy),
    responses((status = 200, description = "The state now", body = PolicyView), ErrorResponses))]
async fn get_policy(State(handle): State<Handle>, InPath(policy): InPath<Policy>) -> ApiResult {
    handle
        .read(move |controller| {
            Ok(Json(controller.policy(controller.key_of(&policy.root, policy.tree_id)?)))
        })
        .await
}

/// Change a policy's name, leaves and candidate paths in one step
#[utoipa::path(patch, path = "/policies/{root}/{tree_id}", params(Policy), request_body = PolicyChange,
    responses((status = 200, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn change_policy(
    State(handle): State<Handle>,
    InPath(policy): InPath<Policy>,
    Body(wanted): Body<PolicyChange>,
) -> ApiResult {
    change(handle, policy, |controller, key| controller.change_policy(key, wanted)).await
}

/// Delete a policy (DeleteSRP2MPPolicy)
#[utoipa::path(delete, path = "/policies/{root}/{tree_id}", params(Policy),
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn delete_policy(
    State(handle): State<Handle>,
    InPath(policy): InPath<Policy>,
) -> Result<StatusCode, ApiError> {
    let delete = move |controller: &mut Controller| {
        controller.delete_policy(controller.key_of(&policy.root, policy.tree_id)?)
    };
    handle.change(delete).await.map(|()| StatusCode::NO_CONTENT)
}

/// Change a policy's leaves (SRP2MPPolicyLeafSetModify)
#[utoipa::path(patch, path = "/policies/{root}/{tree_id}/leaves", params(Policy), request_body = LeafChange,
    responses((status = 200, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn change_leaves(
    State(handle): State<Handle>,
    InPath(policy): InPath<Policy>,
    Body(leaves): Body<LeafChange>,
) -> ApiResult {
    change(handle, policy, |controller, key| controller.change_leaves(key, leaves)).await
}

/// Look for better trees, and try again what routers have refused
#[utoipa::path(post, path = "/policies/{root}/{tree_id}/reoptimize", params(Policy),
    responses((status = 200, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn reoptimize(State(handle): State<Handle>, InPath(policy): InPath<Policy>) -> ApiResult {
    let reoptimize = |controller: &mut Controller, key| {
        controller.reoptimize(key);
        Ok(())
    };
    change(handle, policy, reoptimize).await
}

/// Create a candidate path (CreateSRP2MPCandidatePath)
#[utoipa::path(post, path = "/policies/{root}/{tree_id}/paths", params(Policy), request_body = PathSpec,
    responses((status = 201, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn create_path(
    State(handle): State<Handle>,
    InPath(policy): InPath<Policy>,
    Body(spec): Body<PathSpec>,
) -> Result<(StatusCode, Json<PolicyView>), ApiError> {
    change(handle, policy, |controller, key| controller.create_path(key, spec))
        .await
        .map(|view| (StatusCode::CREATED, view))
}

/// Replace a candidate path's preference, objective and constraints (UpdateSRP2MPCandidatePath)
#[utoipa::path(put, path = "/policies/{root}/{tree_id}/paths/{name}", params(Policy, Named), request_body = PathSpec,
    responses((status = 200, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn update_path(
    State(handle): State<Handle>,
    InPath(policy): InPath<Policy>,
    InPath(Named { name }): InPath<Named>,
    Body(spec): Body<PathSpec>,
) -> ApiResult {
    require(
        [&name, &PathSpec::default().name].contains(&&spec.name),
        "name",
        "a path cannot be renamed",
    )?;
    change(handle, policy, move |controller, key| {
        controller.update_path(key, PathSpec { name, ..spec })
    })
    .await
}

/// Delete a candidate path (DeleteSRP2MPCandidatePath)
#[utoipa::path(delete, path = "/policies/{root}/{tree_id}/paths/{name}", params(Policy, Named),
    responses((status = 200, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn delete_path(
    State(handle): State<Handle>,
    InPath(policy): InPath<Policy>,
    InPath(Named { name }): InPath<Named>,
) -> ApiResult {
    change(handle, policy, move |controller, key| controller.delete_path(key, &name)).await
}
