//! Why a request is rejected.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) const MAX_NAME_LEN: usize = 255;

/// The controller rejected a request. It changed nothing, unless the cause says that it may have.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[schema(as = Problem)]
pub struct ApiError {
    #[serde(skip)]
    pub(crate) kind: ApiErrorKind,
    /// This is the part of the request that is wrong, such as `leaves[1]`. It is empty if no one
    /// part is.
    pub field: String,
    /// This says what is wrong, for a person to read.
    #[serde(rename = "error")]
    pub cause: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ApiErrorKind {
    #[default]
    Invalid,
    Missing,
    Conflict,
    Unavailable,
}

impl ApiError {
    pub(crate) fn new(
        kind: ApiErrorKind,
        field: impl Into<String>,
        cause: impl Into<String>,
    ) -> Self {
        Self { kind, field: field.into(), cause: cause.into() }
    }

    pub(crate) fn invalid(field: impl Into<String>, cause: impl Into<String>) -> Self {
        Self::new(ApiErrorKind::Invalid, field, cause)
    }

    pub(crate) fn missing(field: impl Into<String>, cause: impl Into<String>) -> Self {
        Self::new(ApiErrorKind::Missing, field, cause)
    }

    pub(crate) fn conflict(field: impl Into<String>, cause: impl Into<String>) -> Self {
        Self::new(ApiErrorKind::Conflict, field, cause)
    }

    pub(crate) fn unavailable(cause: impl Into<String>) -> Self {
        Self::new(ApiErrorKind::Unavailable, "", cause)
    }

    pub(crate) fn inside(self, outer: impl fmt::Display) -> Self {
        let dot = if self.field.is_empty() || self.field.starts_with('[') { "" } else { "." };
        Self { field: format!("{outer}{dot}{}", self.field), ..self }
    }
}

impl fmt::Display for ApiError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let colon = if self.field.is_empty() { "" } else { ": " };
        write!(out, "{}{colon}{}", self.field, self.cause)
    }
}

/// Rejects `field` as invalid unless `holds`.
pub(crate) fn require(holds: bool, field: &str, cause: impl fmt::Display) -> Result<(), ApiError> {
    if holds { Ok(()) } else { Err(ApiError::invalid(field, cause.to_string())) }
}

/// Checks a name. It will be a segment of a URL, where `.` and `..` have other meanings.
pub(crate) fn check_name(name: &str, field: &str) -> Result<(), ApiError> {
    let cause = format_args!("a name has 1 to {MAX_NAME_LEN} bytes");
    require((1..=MAX_NAME_LEN).contains(&name.len()), field, cause)?;
    require(![".", ".."].contains(&name), field, "a name is more than dots")
}

pub(crate) fn check_percentage(value: Option<f64>, field: &str) -> Result<(), ApiError> {
    let holds = value.is_none_or(|value| (0.0..=100.0).contains(&value));
    require(holds, field, "a percentage is from 0 to 100")
}
