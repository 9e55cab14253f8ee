//! Backing up and restoring the database.

use std::time::Instant;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::extract::{InQuery, LargeBody};
use super::response::ErrorResponses;
use crate::controller::Controller;
use crate::handle::Handle;
use crate::{ApiError, Backup};

pub(super) fn routes() -> OpenApiRouter<Handle> {
    OpenApiRouter::new().routes(routes!(get_backup, restore))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Freshness {
    /// If no leader answers, a follower gives its own copy
    #[expect(dead_code, reason = "a follower looks at it before the request comes here")]
    allow_stale: Option<bool>,
}

/// The whole database
#[utoipa::path(get, path = "/backup", params(Freshness),
    responses((status = 200, description = "The state now", body = Backup), ErrorResponses))]
async fn get_backup(
    State(handle): State<Handle>,
    _: InQuery<Freshness>,
) -> Result<Json<Backup>, ApiError> {
    let back_up = |controller: &Controller| {
        Backup::of(controller.everything()).map_err(|it| ApiError::unavailable(it.to_string()))
    };
    handle.read(back_up).await.map(Json)
}

/// Replace the database by a backup
#[utoipa::path(put, path = "/backup", request_body = Backup,
    responses((status = 204, description = "It is stored"), ErrorResponses))]
async fn restore(
    State(handle): State<Handle>,
    LargeBody(backup): LargeBody<Backup>,
) -> Result<StatusCode, ApiError> {
    let stored = backup.to_stored()?;
    handle.change(|controller| controller.restore(stored, Instant::now())).await?;
    Ok(StatusCode::NO_CONTENT)
}
