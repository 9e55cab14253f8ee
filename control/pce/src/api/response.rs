//! The API's error responses.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::Problem;
use crate::problem::Kind;

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match self.kind {
            Kind::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            Kind::Missing => StatusCode::NOT_FOUND,
            Kind::Conflict => StatusCode::CONFLICT,
            Kind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, Json(self)).into_response()
    }
}

pub(super) fn refusal(status: StatusCode, field: &str, cause: impl Into<String>) -> Response {
    (status, Json(Problem::invalid(field, cause))).into_response()
}

/// The answers that every operation may give.
#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "it only describes")]
pub(super) enum Refused {
    /// The request is wrong, and nothing has changed
    #[response(status = "4XX")]
    Wrong(Problem),
    /// The database cannot be written, and nothing has changed
    #[response(status = 503)]
    Unavailable(Problem),
}
