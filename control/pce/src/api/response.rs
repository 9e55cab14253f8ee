//! The API's error responses.

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::ApiError;
use crate::error::ApiErrorKind;

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let status = match self.kind {
            ApiErrorKind::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            ApiErrorKind::Missing => StatusCode::NOT_FOUND,
            ApiErrorKind::Conflict => StatusCode::CONFLICT,
            ApiErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        };
        let retry =
            (self.kind == ApiErrorKind::Unavailable).then_some([(header::RETRY_AFTER, "1")]);
        (status, retry, Json(self)).into_response()
    }
}

pub(super) fn error_response(
    status: StatusCode,
    field: &str,
    cause: impl Into<String>,
) -> Response {
    (status, Json(ApiError::invalid(field, cause))).into_response()
}

/// Every operation may give these responses. The type exists only for the OpenAPI description.
#[derive(utoipa::IntoResponses)]
#[expect(dead_code, reason = "it only describes")]
pub(super) enum ErrorResponses {
    /// The request is wrong, and nothing has changed
    #[response(status = "4XX")]
    Invalid(ApiError),
    /// The database cannot be written, or the cluster has no leader. The cause says if the change may be stored
    #[response(status = 503)]
    Unavailable(ApiError),
}
