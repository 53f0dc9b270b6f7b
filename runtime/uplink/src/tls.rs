//! TLS towards the broker. Its certificate and name are always checked.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};
use sitewatt_config::{Secret, Tls};

/// The key of `[mqtt]` that is at fault, and why.
type Fault = (&'static str, String);

/// For all of the program's TLS.
#[expect(deprecated, reason = "no post-quantum key exchange, but a far lighter build")]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn check_tls(tls: &Tls) -> Result<(), Fault> {
    configure(tls).map(drop)
}

/// Settings that [`check_tls`] refuses give a client that trusts no one.
pub(crate) fn client(tls: &Tls) -> Arc<ClientConfig> {
    let trust_nobody =
        |_| builder().with_root_certificates(RootCertStore::empty()).with_no_client_auth();
    Arc::new(configure(tls).unwrap_or_else(trust_nobody))
}

#[expect(clippy::expect_used, reason = "it depends on how the program is built, and on no input")]
fn builder() -> ConfigBuilder<ClientConfig, WantsVerifier> {
    let builder = ClientConfig::builder_with_provider(crypto_provider());
    builder.with_safe_default_protocol_versions().expect("ring has ciphers for TLS 1.2 and 1.3")
}

fn certificates(key: &'static str, pem: &Secret) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let found: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(pem.reveal().as_bytes()).collect();
    found
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or((key, "the file holds no certificate in PEM".to_owned()))
}

fn configure(tls: &Tls) -> Result<ClientConfig, Fault> {
    let mut roots = RootCertStore::empty();
    match &tls.ca {
        None => roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned()),
        Some(pem) => {
            for certificate in certificates("ca_file", pem)? {
                roots.add(certificate).map_err(|why| ("ca_file", why.to_string()))?;
            }
        }
    }
    let builder = builder().with_root_certificates(roots);
    let Some((chain, key)) = &tls.client else { return Ok(builder.with_no_client_auth()) };
    let key = PrivateKeyDer::from_pem_slice(key.reveal().as_bytes()).map_err(|_| {
        ("client_key_file", "the file holds no private key in PEM without a passphrase".to_owned())
    })?;
    let mismatch = |why| {
        ("client_cert_file", format!("expected an X.509 version 3 certificate for this key: {why}"))
    };
    builder.with_client_auth_cert(certificates("client_cert_file", chain)?, key).map_err(mismatch)
}
