//! The `[etcd]` table of the configuration.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use axum::http::Uri;
use serde::Deserialize;
use tokio_rustls::rustls::sign::CertifiedKey;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};
use treesid_transport::pem;

use super::messages::KeyRange;
use crate::ApiError;
use crate::error::require;

/// etcd grants no shorter lease with its default timers.
const MIN_LEASE_SECONDS: u16 = 2;

#[derive(Deserialize)]
pub(crate) struct EtcdTable {
    endpoints: Vec<String>,
    prefix: Option<String>,
    lease_seconds: Option<u16>,
    tls: Option<TlsTable>,
}

#[derive(Clone, Deserialize)]
pub(super) struct TlsTable {
    ca: PathBuf,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct EtcdSettings {
    pub(super) endpoints: Vec<Uri>,
    /// Every key starts with this, and then with a slash.
    pub(super) prefix: String,
    pub(super) lease: Duration,
    pub(super) tls: Option<TlsTable>,
}

fn endpoint(text: &str, has_tls: bool) -> Result<Uri, ApiError> {
    let wanted = if has_tls { "https" } else { "http" };
    let (scheme, authority) = text.split_once("://").unwrap_or((wanted, text));
    require(scheme != "https" || has_tls, "", "https needs an [etcd.tls] table")?;
    require(scheme == wanted, "", format_args!("it should start with {wanted}://, or with HOST"))?;
    let uri = format!("{scheme}://{authority}").parse::<Uri>().ok();
    uri.filter(|uri| uri.port_u16().is_some() && uri.path() == "/" && !authority.contains('@'))
        .ok_or_else(|| ApiError::invalid("", "an endpoint is HOST:PORT, such as 192.0.2.1:2379"))
}

impl EtcdSettings {
    pub fn new(table: EtcdTable, folder: &Path) -> Result<Self, ApiError> {
        require(!table.endpoints.is_empty(), "endpoints", "give at least one")?;
        let endpoints = table.endpoints.iter().enumerate().map(|(index, text)| {
            endpoint(text, table.tls.is_some())
                .map_err(|error| error.inside(format_args!("endpoints[{index}]")))
        });
        let endpoints = endpoints.collect::<Result<_, _>>()?;
        let prefix = table.prefix.as_deref().unwrap_or("/treesid").trim_end_matches('/');
        require(!prefix.is_empty(), "prefix", "it must have a name, such as \"/treesid\"")?;
        let seconds = table.lease_seconds.unwrap_or(3);
        let cause = format_args!("it is at least {MIN_LEASE_SECONDS}");
        require(seconds >= MIN_LEASE_SECONDS, "lease_seconds", cause)?;
        let tls = table.tls.map(|tls| tls.check(folder)).transpose();
        Ok(Self {
            endpoints,
            prefix: prefix.into(),
            lease: Duration::from_secs(seconds.into()),
            tls: tls.map_err(|error| error.inside("tls"))?,
        })
    }

    pub(super) fn head(&self) -> KeyRange {
        KeyRange::new(self.key("head"), String::new())
    }

    pub(super) fn key(&self, name: &str) -> String {
        format!("{}/{name}", self.prefix)
    }
}

impl TlsTable {
    fn check(self, folder: &Path) -> Result<Self, ApiError> {
        let Self { ca, certificate, key } = self;
        let cause = "give both `certificate` and `key`, or neither";
        require(certificate.is_some() == key.is_some(), "", cause)?;
        let [certificate, key] = [certificate, key].map(|path| path.map(|it| folder.join(it)));
        let checked = Self { ca: folder.join(ca), certificate, key };
        checked.load().map_err(|error| ApiError::invalid("", format!("{error:#}")))?;
        Ok(checked)
    }

    /// Each new connection reads the files, so a renewed certificate needs no restart.
    pub(super) fn load(&self) -> Result<ClientTlsConfig> {
        pem::authorities(&self.ca)?;
        let config =
            ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem::read(&self.ca)?));
        let Some((certificate, key)) = self.certificate.as_ref().zip(self.key.as_ref()) else {
            return Ok(config);
        };
        let check = |chain, key| CertifiedKey::from_der(chain, key, &pem::provider());
        pem::with_identity(certificate, key, check)?;
        Ok(config.identity(Identity::from_pem(pem::read(certificate)?, pem::read(key)?)))
    }
}
