//! Extractors for the parts of a request, whose errors name the field that is wrong.

use std::time::Duration;

use axum::extract::path::ErrorKind;
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::Response;
use serde::de::DeserializeOwned;
use serde_json::error::Category;

use super::response::error_response;

const MAX_BODY_LEN: usize = 32 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Body<T>(pub T);
pub(super) struct InPath<T>(pub T);
pub(super) struct InQuery<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Body<T> {
    type Rejection = Response;

    async fn from_request(request: Request, _: &S) -> Result<Self, Response> {
        let too_large = || {
            error_response(
                StatusCode::PAYLOAD_TOO_LARGE,
                "",
                format!("a body has at most {} MiB, and must arrive whole", MAX_BODY_LEN >> 20),
            )
        };
        let length = request
            .headers()
            .get(header::CONTENT_LENGTH)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        if length.is_some_and(|length: u64| length > MAX_BODY_LEN as u64) {
            return Err(too_large());
        }
        let bytes = tokio::time::timeout(
            BODY_TIMEOUT,
            axum::body::to_bytes(request.into_body(), MAX_BODY_LEN),
        )
        .await;
        let bytes = bytes
            .map_err(|_| {
                error_response(StatusCode::REQUEST_TIMEOUT, "", "the body did not arrive in time")
            })?
            .map_err(|_| too_large())?;
        let mut json = serde_json::Deserializer::from_slice(
            bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes),
        );
        let value = serde_path_to_error::deserialize(&mut json)
            .map_err(|error| explain(&error.path().to_string(), error.inner()))?;
        json.end().map(|()| Self(value)).map_err(|error| explain(".", &error))
    }
}

fn explain(path: &str, error: &serde_json::Error) -> Response {
    if error.classify() != Category::Data {
        return error_response(
            StatusCode::BAD_REQUEST,
            "",
            format!("the body is not JSON: {error}"),
        );
    }
    let text = error.to_string();
    let cause = text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause);
    // For a field that is missing, the path is that of its object.
    let missing = cause.strip_prefix("missing field `").map(|name| name.trim_end_matches('`'));
    let steps: Vec<_> =
        [Some(path).filter(|&path| path != "."), missing].into_iter().flatten().collect();
    error_response(StatusCode::UNPROCESSABLE_ENTITY, &steps.join("."), cause)
}

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for InPath<T> {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Response> {
        Path::from_request_parts(parts, state).await.map(|Path(value)| Self(value)).map_err(
            |rejection| {
                let kind = if let PathRejection::FailedToDeserializePathParams(failure) = &rejection
                {
                    Some(failure.kind())
                } else {
                    None
                };
                let field = match kind {
                    Some(
                        ErrorKind::ParseErrorAtKey { key, .. }
                        | ErrorKind::InvalidUtf8InPathParam { key },
                    ) => key.as_str(),
                    _ => "",
                };
                error_response(StatusCode::BAD_REQUEST, field, rejection.body_text())
            },
        )
    }
}

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for InQuery<T> {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Response> {
        Query::try_from_uri(&parts.uri).map(|Query(value)| Self(value)).map_err(|rejection| {
            let text = rejection.body_text();
            let detail = text.split_once(": ").map_or(text.as_str(), |(_, detail)| detail);
            let (field, cause) = detail.split_once(": ").unwrap_or(("", detail));
            error_response(StatusCode::BAD_REQUEST, field, cause)
        })
    }
}
