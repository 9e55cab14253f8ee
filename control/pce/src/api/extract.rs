//! Extractors for the parts of a request, whose errors name the field that is wrong.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::path::ErrorKind;
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::{self, DeserializeOwned, Deserializer, Visitor};
use serde_json::Value;
use serde_json::error::Category;

use super::response::error_response;
use crate::ApiError;

const MAX_BODY_LEN: usize = 32 << 20;
pub(super) const MAX_LARGE_BODY_LEN: usize = 1 << 30;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);

pub(super) struct Body<T>(pub T);
/// This is for a backup, which a program has written, and which is too large to be read twice.
pub(super) struct LargeBody<T>(pub T);
pub(super) struct InPath<T>(pub T);
pub(super) struct InQuery<T>(pub T);

impl<T: DeserializeOwned + Serialize, S: Sync> FromRequest<S> for Body<T> {
    type Rejection = Response;

    async fn from_request(request: Request, _: &S) -> Result<Self, Response> {
        let bytes = read_body(request, MAX_BODY_LEN).await?;
        let bytes = &bytes[..];
        let mut given = serde_json::from_slice(bytes).map_err(|error| explain(".", &error))?;
        // The text is read again, since only that shows a key that is given twice.
        let rewritten = make_integers(&mut given).then(|| given.to_string());
        let value = parse(rewritten.as_ref().map_or(bytes, String::as_bytes))?;
        let understood = serde_json::to_value(&value).unwrap_or_default();
        check_shape(&given, &understood).map(|()| Self(value)).map_err(IntoResponse::into_response)
    }
}

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for LargeBody<T> {
    type Rejection = Response;

    async fn from_request(request: Request, _: &S) -> Result<Self, Response> {
        parse(&read_body(request, MAX_LARGE_BODY_LEN).await?).map(Self)
    }
}

/// Reads a whole body, without any byte order mark.
pub(super) async fn read_body(request: Request, limit: usize) -> Result<Bytes, Response> {
    let too_large = || {
        let cause = format!("a body has at most {} MiB, and must arrive whole", limit >> 20);
        error_response(StatusCode::PAYLOAD_TOO_LARGE, "", cause)
    };
    let length = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|value| value.to_str().ok()?.parse().ok());
    if length.is_some_and(|length: u64| length > limit as u64) {
        return Err(too_large());
    }
    let bytes =
        tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(request.into_body(), limit)).await;
    let bytes = bytes
        .map_err(|_| {
            error_response(StatusCode::REQUEST_TIMEOUT, "", "the body did not arrive in time")
        })?
        .map_err(|_| too_large())?;
    Ok(bytes.slice_ref(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes)))
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Response> {
    let mut json = serde_json::Deserializer::from_slice(bytes);
    let value = serde_path_to_error::deserialize(&mut json)
        .map_err(|error| explain(&error.path().to_string(), error.inner()))?;
    json.end().map(|()| value).map_err(|error| explain(".", &error))
}

/// Turns 5.0 into 5, since JSON Schema counts both as integers. Returns whether it found any.
fn make_integers(value: &mut Value) -> bool {
    let found = |any: bool, inner: &mut Value| make_integers(inner) | any;
    let is_whole = |number: &f64| number.fract() == 0.0 && (0.0..u64::MAX as f64).contains(number);
    match value {
        Value::Array(items) => items.iter_mut().fold(false, found),
        Value::Object(fields) => fields.values_mut().fold(false, found),
        _ => {
            let whole = value.as_f64().filter(|number| value.is_f64() && is_whole(number));
            whole.map(|whole| *value = (whole as u64).into()).is_some()
        }
    }
}

/// Reads an integer in a URL, which may also be written as 5.0.
pub(super) fn integer<'de, D: Deserializer<'de>, T: TryFrom<u64>>(url: D) -> Result<T, D::Error> {
    url.deserialize_str(IntegerVisitor(PhantomData))
}

pub(super) fn some_integer<'de, D: Deserializer<'de>>(url: D) -> Result<Option<usize>, D::Error> {
    integer(url).map(Some)
}

struct IntegerVisitor<T>(PhantomData<T>);

impl<T: TryFrom<u64>> Visitor<'_> for IntegerVisitor<T> {
    type Value = T;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "an unsigned integer of {} bits", 8 * size_of::<T>())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        let number = text.strip_suffix(".0").unwrap_or(text).parse::<u64>().ok();
        number
            .and_then(|number| number.try_into().ok())
            .ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

/// Refuses a list in place of an object, and an object in place of a word. Serde takes both, and
/// would so read `[]` as an empty topology.
fn check_shape(given: &Value, understood: &Value) -> Result<(), ApiError> {
    match (given, understood) {
        (Value::Array(_), Value::Object(_)) => Err(ApiError::invalid("", "expected an object")),
        (Value::Object(_), Value::String(_)) => Err(ApiError::invalid("", "expected a string")),
        (Value::Array(items), _) => items.iter().enumerate().try_for_each(|(index, item)| {
            check_shape(item, &understood[index])
                .map_err(|error| error.inside(format_args!("[{index}]")))
        }),
        (Value::Object(fields), _) => fields.iter().try_for_each(|(key, field)| {
            check_shape(field, &understood[key]).map_err(|error| error.inside(key))
        }),
        _ => Ok(()),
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
                        | ErrorKind::DeserializeError { key, .. }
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
