//! Reading certificates and keys from PEM files, for any use of TLS.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, RootCertStore};

/// Returns the cryptography that all of treesid's TLS uses.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, which docs/pcep.md says")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// Reads a file, and names it in any error.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Reads a file's certificates. It fails if there is none.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_slice_iter(&read(path)?)
        .collect::<Result<Vec<_>, _>>()
        .unwrap_or_default();
    ensure!(!found.is_empty(), "{} holds no PEM certificate", path.display());
    Ok(found)
}

/// Reads a file's certificates as trusted authorities.
pub fn authorities(path: &Path) -> Result<RootCertStore> {
    let mut store = RootCertStore::empty();
    for certificate in certificates(path)? {
        store
            .add(certificate)
            .with_context(|| format!("cannot use a certificate in {}", path.display()))?;
    }
    Ok(store)
}

/// Reads a chain of certificates and its key, and passes them to `take`, which checks that they
/// match.
pub fn with_identity<T>(
    certificate: &Path,
    key: &Path,
    take: impl FnOnce(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) -> Result<T, rustls::Error>,
) -> Result<T> {
    // The parser's own message may quote the file, which is secret.
    let private_key = PrivateKeyDer::from_pem_slice(&read(key)?)
        .map_err(|_| anyhow!("{} holds no unencrypted PEM private key", key.display()))?;
    take(certificates(certificate)?, private_key).with_context(|| {
        let (key, certificate) = (key.display(), certificate.display());
        format!("cannot use the key in {key} with the certificate in {certificate}")
    })
}
