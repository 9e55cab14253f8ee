//! The HTTP connections of the client, and of a follower to its leader.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use tokio_rustls::rustls;
use treesid_transport::pem;
use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

pub(super) const TIMEOUT: Duration = Duration::from_secs(60);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns an HTTP client that trusts the authorities in `ca`, or without that the public ones.
pub(crate) fn agent(ca: Option<&Path>) -> Result<Agent> {
    let roots = ca.map(pem::certificates).transpose()?.map(|certificates| {
        RootCerts::from(certificates.iter().map(|it| Certificate::from_der(it).to_owned()))
    });
    Ok(agent_trusting(roots.unwrap_or(RootCerts::WebPki)))
}

pub(super) fn agent_trusting(roots: RootCerts) -> Agent {
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(pem::provider());
    // The token goes to the controller alone: through no proxy, and after no redirect.
    let config = Agent::config_builder()
        .proxy(None)
        .max_redirects(0)
        .http_status_as_error(false)
        .tls_config(tls.root_certs(roots).build())
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_global(Some(TIMEOUT));
    config.build().into()
}

/// Returns whether the request cannot have reached the controller, so that sending it again is safe.
pub(crate) fn is_before_sending(error: &ureq::Error) -> bool {
    use std::io::ErrorKind::{ConnectionRefused, HostUnreachable, NetworkUnreachable};
    match error {
        ureq::Error::Io(error) => {
            let tls = error.get_ref().and_then(|inner| inner.downcast_ref());
            [ConnectionRefused, HostUnreachable, NetworkUnreachable].contains(&error.kind())
                || matches!(tls, Some(rustls::Error::InvalidCertificate(_)))
        }
        ureq::Error::Timeout(phase) => *phase == ureq::Timeout::Connect,
        ureq::Error::HostNotFound | ureq::Error::ConnectionFailed => true,
        _ => false,
    }
}

/// Suggests what to do about a controller that cannot be reached.
pub(super) fn cure(error: &ureq::Error) -> &'static str {
    match error.to_string() {
        text if text.contains("certificate") => "does --ca-file name its authority?",
        text if text.contains("http parse fail") => {
            "if it has TLS, start its address with https://"
        }
        text if text.contains("corrupt message") => "if it has no TLS, leave out https://",
        _ => "is `treesid pce run` running?",
    }
}
