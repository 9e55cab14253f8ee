//! Who may use the API.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use subtle::ConstantTimeEq;

use super::page;
use super::response::error_response;

/// The page runs its own script and nothing else, whatever a name has in it.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                              base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

fn is_loopback(host: &str) -> bool {
    host.parse().is_ok_and(|authority: Authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|address: IpAddr| address.to_canonical().is_loopback())
    })
}

fn denial(request: &Request, token: Option<&str>) -> Option<Response> {
    let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let Some(token) = token else {
        // Any site can make a browser on this machine send to loopback, even under a name of the site's own.
        let host = header(header::HOST).unwrap_or_default();
        let is_foreign = header(header::ORIGIN)
            .is_some_and(|origin| origin.split_once("://").is_none_or(|(_, site)| site != host));
        return match (is_loopback(host), is_foreign) {
            (false, _) => Some(error_response(
                StatusCode::FORBIDDEN,
                "Host",
                "without a token, the controller answers only as localhost",
            )),
            (_, true) => Some(error_response(
                StatusCode::FORBIDDEN,
                "Origin",
                "another site's page may not use the API",
            )),
            _ => None,
        };
    };
    let given = header(header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let is_right =
        given.is_some_and(|(_, given)| given.trim().as_bytes().ct_eq(token.as_bytes()).into());
    (!is_right && !page::is_asset(request.uri().path())).then(|| {
        let mut response = error_response(
            StatusCode::UNAUTHORIZED,
            "Authorization",
            "the token is missing or wrong",
        );
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        response
    })
}

pub(super) async fn guard(
    State(token): State<Option<Arc<str>>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match denial(&request, token.as_deref()) {
        Some(denial) => denial,
        None => next.run(request).await,
    };
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
