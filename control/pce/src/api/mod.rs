//! The REST API, its OpenAPI description, and the page.

mod description;
mod extract;
mod guard;
mod network;
mod page;
mod policies;
mod response;
mod unknown;

use std::sync::Arc;

use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router, middleware};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Info, OpenApi, Paths};
use utoipa::{PartialSchema, ToSchema};
use utoipa_axum::router::OpenApiRouter;

use self::response::error_response;
use crate::ApiError;
use crate::handle::Handle;

pub(crate) const PREFIX: &str = "/api/v1";

pub(crate) fn router(handle: Handle, token: Option<String>) -> Router {
    let described =
        OpenApi::new(Info::new("treesid controller", env!("CARGO_PKG_VERSION")), Paths::new());
    let routes = policies::routes().merge(network::routes()).merge(unknown::routes());
    let (api, mut description) =
        OpenApiRouter::with_openapi(described).nest(PREFIX, routes).split_for_parts();
    let components = description.components.get_or_insert_default();
    components.schemas.insert(ApiError::name().into(), ApiError::schema());
    components
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    description.security =
        Some(vec![SecurityRequirement::default(), SecurityRequirement::new("token", [""; 0])]);
    let description = Json(description::exact(&description));
    api.route(&format!("{PREFIX}/openapi.json"), get(move || async move { description }))
        .merge(page::routes())
        .fallback(async || {
            ApiError::missing("", format!("there is no such route; see {PREFIX}/openapi.json"))
        })
        .method_not_allowed_fallback(async || {
            error_response(
                StatusCode::METHOD_NOT_ALLOWED,
                "",
                "this route does not take that method",
            )
        })
        .layer(middleware::from_fn_with_state(token.map(Arc::from), guard::guard))
        .with_state(handle)
}
