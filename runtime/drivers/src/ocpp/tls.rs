//! The certificate with which chargers are offered `wss://`.

use std::sync::Arc;

use rustls::{
    ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use sitewatt_config::{Folder, Secret, Section};
use tokio_rustls::TlsAcceptor;

/// A certificate chain and its key, as PEM. It has no `Debug`, to keep the key out of logs.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Identity {
    pub chain: String,
    key: String,
}

impl Identity {
    pub fn read(mut section: Section<'_>, folder: &Folder) -> Option<Self> {
        section.need("certificate_file", "\"ocpp.crt\"").need("key_file", "\"ocpp.key\"");
        let [chain, key] = ["certificate_file", "key_file"].map(|key| {
            Secret::from_file(&mut section, key, folder).map(|text| text.reveal().to_owned())
        });
        let identity = chain.zip(key).map(|(chain, key)| Self { chain, key });
        if let Some(Err(why)) = identity.as_ref().map(Self::acceptor) {
            section.error("key_file", why);
        }
        section.finish();
        identity
    }

    pub fn acceptor(&self) -> Result<TlsAcceptor, String> {
        let chain = CertificateDer::pem_slice_iter(self.chain.as_bytes());
        let chain = chain.collect::<Result<Vec<_>, _>>().ok().filter(|chain| !chain.is_empty());
        let chain = chain.ok_or("`certificate_file` holds no certificate in PEM")?;
        let key = PrivateKeyDer::from_pem_slice(self.key.as_bytes())
            .or(Err("`key_file` holds no unencrypted key in PEM"))?;
        ServerConfig::builder_with_provider(sitewatt_uplink::crypto_provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map(|config| Arc::new(config).into())
            .map_err(|why| format!("the key and the certificate cannot be used together: {why}"))
    }
}
