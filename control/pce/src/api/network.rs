//! The topology, the routers' sessions, and the alerts.

use std::time::Instant;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::{Body, InPath};
use super::response::ErrorResponses;
use crate::ApiError;
use crate::error::require;
use crate::handle::Handle;
use crate::topology::{Link, LinkPatch, Node, Topology, TopologyChange};
use crate::views::{AlertsView, RoutersView, SourcesView, StatusView};

type ApiResult = Result<StatusCode, ApiError>;

pub(super) fn routes() -> OpenApiRouter<Handle> {
    OpenApiRouter::new()
        .routes(routes!(get_status))
        .routes(routes!(get_routers))
        .routes(routes!(get_sources))
        .routes(routes!(get_alerts))
        .routes(routes!(get_topology, replace_topology))
        .routes(routes!(set_node, remove_node))
        .routes(routes!(set_link, patch_link, remove_link))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct Named {
    pub name: String,
}

async fn change(handle: Handle, change: TopologyChange) -> ApiResult {
    handle
        .change(|controller| controller.change_topology(change, Instant::now()))
        .await
        .map(|()| StatusCode::NO_CONTENT)
}

/// Totals, failed links and reserved bandwidth
#[utoipa::path(get, path = "/status",
    responses((status = 200, description = "The state now", body = StatusView), ErrorResponses))]
async fn get_status(State(handle): State<Handle>) -> Result<Json<StatusView>, ApiError> {
    let status = handle.read(|controller| Ok(controller.status())).await?;
    Ok(Json(StatusView { cluster: handle.cluster(), ..status }))
}

/// Each router's session and capabilities
#[utoipa::path(get, path = "/routers",
    responses((status = 200, description = "The state now", body = RoutersView), ErrorResponses))]
async fn get_routers(State(handle): State<Handle>) -> Result<Json<RoutersView>, ApiError> {
    handle.read(|controller| Ok(Json(controller.routers(Instant::now())))).await
}

/// The sources that the topology is learned from
#[utoipa::path(get, path = "/sources",
    responses((status = 200, description = "The state now", body = SourcesView), ErrorResponses))]
async fn get_sources(State(handle): State<Handle>) -> Result<Json<SourcesView>, ApiError> {
    handle.read(|controller| Ok(Json(controller.sources()))).await
}

/// What has gone wrong lately
#[utoipa::path(get, path = "/alerts",
    responses((status = 200, description = "The state now", body = AlertsView), ErrorResponses))]
async fn get_alerts(State(handle): State<Handle>) -> Result<Json<AlertsView>, ApiError> {
    handle.read(|controller| Ok(Json(controller.alerts(Instant::now())))).await
}

/// The topology in force
#[utoipa::path(get, path = "/topology",
    responses((status = 200, description = "The state now", body = Topology), ErrorResponses))]
async fn get_topology(State(handle): State<Handle>) -> Result<Json<Topology>, ApiError> {
    handle.read(|controller| Ok(Json(controller.graph().topology().clone()))).await
}

/// Replace the topology
#[utoipa::path(put, path = "/topology", request_body = Topology,
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn replace_topology(
    State(handle): State<Handle>,
    Body(topology): Body<Topology>,
) -> ApiResult {
    change(handle, TopologyChange::Replace(topology)).await
}

/// Add or replace a node
#[utoipa::path(put, path = "/nodes/{name}", params(Named), request_body = Node,
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn set_node(
    State(handle): State<Handle>,
    InPath(Named { name }): InPath<Named>,
    Body(node): Body<Node>,
) -> ApiResult {
    require(node.name == name, "name", "it is not the name in the URL")?;
    change(handle, TopologyChange::SetNode(node)).await
}

/// Remove a node and its links
#[utoipa::path(delete, path = "/nodes/{name}", params(Named),
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn remove_node(
    State(handle): State<Handle>,
    InPath(Named { name }): InPath<Named>,
) -> ApiResult {
    change(handle, TopologyChange::RemoveNode(name)).await
}

/// Add or replace a link
#[utoipa::path(put, path = "/links/{name}", params(Named), request_body = Link,
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn set_link(
    State(handle): State<Handle>,
    InPath(Named { name }): InPath<Named>,
    Body(link): Body<Link>,
) -> ApiResult {
    require(link.name.is_empty() || link.name == name, "name", "it is not the name in the URL")?;
    change(handle, TopologyChange::SetLink(Link { name, ..link }.into())).await
}

/// Mark a link up or down, or change its metrics and attributes
#[utoipa::path(patch, path = "/links/{name}", params(Named), request_body = LinkPatch,
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn patch_link(
    State(handle): State<Handle>,
    InPath(Named { name }): InPath<Named>,
    Body(patch): Body<LinkPatch>,
) -> ApiResult {
    change(handle, TopologyChange::PatchLink(name, patch)).await
}

/// Remove a link, or the override of a learned one
#[utoipa::path(delete, path = "/links/{name}", params(Named),
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn remove_link(
    State(handle): State<Handle>,
    InPath(Named { name }): InPath<Named>,
) -> ApiResult {
    change(handle, TopologyChange::RemoveLink(name)).await
}
