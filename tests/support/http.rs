//! Plain HTTP requests.

use serde_json::Value;
use treesid_lab::WAIT_TIMEOUT;
use ureq::Agent;
use ureq::http::Request;

/// The status and the body. A body that is not JSON is given as a string.
pub fn request(method: &str, url: &str, headers: &[(&str, &str)], body: &str) -> (u16, Value) {
    let agent: Agent = Agent::config_builder()
        .proxy(None)
        .timeout_global(Some(WAIT_TIMEOUT))
        .http_status_as_error(false)
        .build()
        .into();
    let request = headers
        .iter()
        .fold(Request::builder().method(method).uri(url), |request, (name, value)| {
            request.header(*name, *value)
        });
    let mut response = agent
        .run(request.body(body).unwrap())
        .unwrap_or_else(|error| panic!("{method} {url}: {error}"));
    let text = response.body_mut().read_to_string().unwrap();
    (response.status().as_u16(), serde_json::from_str(&text).unwrap_or(text.into()))
}
