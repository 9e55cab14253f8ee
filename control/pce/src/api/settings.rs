//! The `[api]` table of the configuration.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use axum::http::uri::Authority;
use serde::Deserialize;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use treesid_transport::pem;

use crate::ApiError;
use crate::config::{DEFAULT_API, read_token};
use crate::error::require;

const MIN_TOKEN_LEN: usize = 16;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct ApiTable {
    listen: Option<SocketAddr>,
    advertise: Option<String>,
    token_file: Option<PathBuf>,
    tls: Option<TlsTable>,
}

#[derive(Clone, Deserialize)]
pub(crate) struct TlsTable {
    certificate: PathBuf,
    key: PathBuf,
    /// A follower checks the leader's certificate against these authorities.
    pub ca: Option<PathBuf>,
}

pub(crate) struct ApiSettings {
    pub listen: SocketAddr,
    advertise: Option<String>,
    pub token: Option<String>,
    pub tls: Option<TlsTable>,
}

impl ApiSettings {
    pub fn new(table: ApiTable, is_clustered: bool, folder: &Path) -> Result<Self, ApiError> {
        let ApiTable { listen, advertise, token_file, tls } = table;
        let token = token_file.map(|path| read_token(&folder.join(path))).transpose();
        let token = token.map_err(|cause| ApiError::invalid("token_file", cause))?;
        require(
            token.as_ref().is_none_or(|token| token.len() >= MIN_TOKEN_LEN),
            "token_file",
            format_args!("a token has at least {MIN_TOKEN_LEN} characters"),
        )?;
        let listen = listen.unwrap_or(DEFAULT_API);
        require(
            token.is_some() || listen.ip().to_canonical().is_loopback(),
            "listen",
            "an address beyond loopback needs a `token_file`",
        )?;
        require(
            !is_clustered || advertise.is_some() || !listen.ip().is_unspecified(),
            "listen",
            "the other controllers need an address for this one, so also give `advertise`",
        )?;
        let has_port = |text: &String| {
            !text.contains('@') && text.parse().is_ok_and(|it: Authority| it.port_u16().is_some())
        };
        let cause = "it is HOST:PORT, such as pce1.example.net:8189";
        require(advertise.iter().all(has_port), "advertise", cause)?;
        let tls = tls.map(|tls| tls.check(folder)).transpose();
        let tls = tls.map_err(|error| ApiError::invalid("tls", format!("{error:#}")))?;
        Ok(Self { listen, advertise, token, tls })
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    /// Returns the URL by which other controllers reach the API, once it is `bound`.
    pub fn url(&self, bound: SocketAddr) -> String {
        format!("{}://{}", self.scheme(), self.advertise.clone().unwrap_or(bound.to_string()))
    }
}

impl TlsTable {
    fn check(self, folder: &Path) -> Result<Self> {
        let checked = Self {
            certificate: folder.join(self.certificate),
            key: folder.join(self.key),
            ca: self.ca.map(|path| folder.join(path)),
        };
        checked.ca.as_deref().map(pem::authorities).transpose()?;
        checked.load().map(|_| checked)
    }

    pub(super) fn load(&self) -> Result<TlsAcceptor> {
        let builder = ServerConfig::builder_with_provider(pem::provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth();
        let take = |chain, key| builder.with_single_cert(chain, key);
        Ok(Arc::new(pem::with_identity(&self.certificate, &self.key, take)?).into())
    }
}
