//! The REST API, its OpenAPI description, and the page.

mod backup;
mod description;
mod extract;
mod forward;
mod guard;
mod network;
mod page;
mod policies;
mod preview;
mod response;
mod settings;
mod tls;
mod unknown;

use std::sync::Arc;

use anyhow::Result;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router, middleware};
use tokio::net::TcpListener;
use treesid_operator::http;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Info, OpenApi, Paths};
use utoipa::{PartialSchema, ToSchema};
use utoipa_axum::router::OpenApiRouter;

use self::forward::Forwarder;
use self::response::error_response;
pub(crate) use self::settings::{ApiSettings, ApiTable};
use crate::ApiError;
use crate::handle::Handle;

pub(crate) const PREFIX: &str = "/api/v1";

/// Serves the API, and the routes in `more`, until the runtime ends.
pub(crate) fn spawn(
    listener: TcpListener,
    settings: ApiSettings,
    handle: Handle,
    more: Router,
) -> Result<()> {
    let mut routes = router().with_state(handle.clone()).merge(more);
    if let Some(election) = handle.election {
        let forwarder = Arc::new(Forwarder::new(election, &settings)?);
        routes = routes.layer(middleware::from_fn_with_state(forwarder, forward::forward));
    }
    let token = settings.token.map(Arc::from);
    let routes = routes.layer(middleware::from_fn_with_state(token, guard::guard));
    match settings.tls {
        Some(files) => tls::spawn(listener, routes, files)?,
        None => drop(tokio::spawn(http::serve(listener, routes))),
    }
    Ok(())
}

fn router() -> Router<Handle> {
    let described =
        OpenApi::new(Info::new("treesid controller", env!("CARGO_PKG_VERSION")), Paths::new());
    let routes = policies::routes()
        .merge(network::routes())
        .merge(unknown::routes())
        .merge(backup::routes())
        .merge(preview::routes());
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
}
