//! PCEP over TLS (RFC 8253, RFC 9916). Both sides must prove who they are.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::rustls::client::{Resumption, verify_server_name};
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use tokio_rustls::rustls::{ClientConfig, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::Fingerprint;
use crate::pem::{authorities, provider, with_identity};
use crate::pinned::PinnedVerifier;

/// These settings give the local identity, and the peers to trust.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsFiles {
    /// This PEM file holds the local certificate, followed by any intermediate ones.
    pub certificate: PathBuf,
    /// This PEM file holds the certificate's private key, unencrypted.
    pub key: PathBuf,
    /// This PEM file holds the trusted authorities. If it is set, `fingerprints` is ignored.
    pub ca: Option<PathBuf>,
    /// Without `ca`, exactly these certificates are trusted, whatever their names and dates.
    pub fingerprints: Vec<Fingerprint>,
}

#[derive(Clone)]
enum Side {
    Client(TlsConnector),
    Server(TlsAcceptor),
}

/// This is a loaded TLS configuration for one side of a [`Connection`](crate::Connection).
#[derive(Clone)]
pub struct Tls {
    side: Side,
    /// A pinned certificate is trusted whatever names it has.
    is_pinned: bool,
}

impl TlsFiles {
    fn pinned(&self, provider: &CryptoProvider) -> Arc<PinnedVerifier> {
        Arc::new(PinnedVerifier {
            trusted: self.fingerprints.clone(),
            algorithms: provider.signature_verification_algorithms,
        })
    }
}

impl Tls {
    /// Loads the files for a PCC, which is the TLS client. It fails if a file is unusable, or if
    /// the key does not match the certificate.
    pub fn client(files: &TlsFiles) -> Result<Self> {
        let provider = provider();
        let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
            .with_safe_default_protocol_versions()?;
        let builder = match &files.ca {
            Some(path) => builder.with_root_certificates(authorities(path)?),
            None => builder.dangerous().with_custom_certificate_verifier(files.pinned(&provider)),
        };
        let mut config = with_identity(&files.certificate, &files.key, |chain, key| {
            builder.with_client_auth_cert(chain, key)
        })?;
        // A resumed session would skip the check of a certificate that has since expired.
        config.resumption = Resumption::disabled();
        Ok(Self { side: Side::Client(Arc::new(config).into()), is_pinned: files.ca.is_none() })
    }

    /// Loads the files for a PCE, which is the TLS server and requires a client certificate. It
    /// fails as [`client`](Self::client) does.
    pub fn server(files: &TlsFiles) -> Result<Self> {
        let provider = provider();
        let verifier = match &files.ca {
            Some(path) => WebPkiClientVerifier::builder_with_provider(
                authorities(path)?.into(),
                Arc::clone(&provider),
            )
            .build()?,
            None => files.pinned(&provider),
        };
        let builder =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let config = with_identity(&files.certificate, &files.key, |chain, key| {
            builder.with_client_cert_verifier(verifier).with_single_cert(chain, key)
        })?;
        Ok(Self { side: Side::Server(Arc::new(config).into()), is_pinned: files.ca.is_none() })
    }

    /// Returns whether `name` is a DNS name or an IP address, as a name in a certificate must be.
    pub fn is_valid_name(name: &str) -> bool {
        ServerName::try_from(name).is_ok()
    }

    /// Runs the handshake. Unless it is pinned, the peer's certificate must be for `peer_name`.
    pub(crate) async fn handshake<S: AsyncRead + AsyncWrite + Unpin>(
        self,
        stream: S,
        peer_name: String,
    ) -> io::Result<(TlsStream<S>, Fingerprint)> {
        let name = ServerName::try_from(peer_name).map_err(io::Error::other)?;
        let stream: TlsStream<S> = match self.side {
            Side::Client(connector) => connector.connect(name.clone(), stream).await?.into(),
            Side::Server(acceptor) => acceptor.accept(stream).await?.into(),
        };
        let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let certificate =
            certificate.ok_or_else(|| io::Error::other("the peer has no certificate"))?;
        if !self.is_pinned {
            // A server's verifier asks only who signed it, which would let one router pass for another.
            ParsedCertificate::try_from(certificate)
                .and_then(|parsed| verify_server_name(&parsed, &name))
                .map_err(io::Error::other)?;
        }
        let fingerprint = Fingerprint::of(certificate);
        Ok((stream, fingerprint))
    }
}
