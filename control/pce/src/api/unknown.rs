//! The trees that routers have and the database lacks.

use std::time::Instant;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::InPath;
use super::policies::Policy;
use super::response::ErrorResponses;
use crate::ApiError;
use crate::controller::Controller;
use crate::handle::Handle;
use crate::views::{PolicyView, UnknownTreesView};

pub(super) fn routes() -> OpenApiRouter<Handle> {
    OpenApiRouter::new()
        .routes(routes!(list_unknown_trees))
        .routes(routes!(adopt_tree))
        .routes(routes!(remove_unknown_tree))
}

/// List the trees that routers have and the database lacks
#[utoipa::path(get, path = "/unknown-trees",
    responses((status = 200, description = "The state now", body = UnknownTreesView), ErrorResponses))]
async fn list_unknown_trees(
    State(handle): State<Handle>,
) -> Result<Json<UnknownTreesView>, ApiError> {
    handle.read(|controller| Ok(Json(controller.unknown_trees()))).await
}

/// Make a policy of an unknown tree, with the leaves and paths that the routers have
#[utoipa::path(post, path = "/unknown-trees/{root}/{tree_id}/adopt", params(Policy),
    responses((status = 200, description = "It is stored", body = PolicyView), ErrorResponses))]
async fn adopt_tree(
    State(handle): State<Handle>,
    InPath(Policy { root, tree_id }): InPath<Policy>,
) -> Result<Json<PolicyView>, ApiError> {
    let adopt = move |controller: &mut Controller| {
        let key = controller.adopt_tree(&root, tree_id, Instant::now())?;
        Ok(Json(controller.policy(key)))
    };
    handle.change(adopt).await
}

/// Remove from the routers what the database lacks of a tree, which stops that traffic
#[utoipa::path(delete, path = "/unknown-trees/{root}/{tree_id}", params(Policy),
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn remove_unknown_tree(
    State(handle): State<Handle>,
    InPath(Policy { root, tree_id }): InPath<Policy>,
) -> Result<StatusCode, ApiError> {
    handle.change(move |controller| controller.remove_unknown_tree(&root, tree_id)).await?;
    Ok(StatusCode::NO_CONTENT)
}
