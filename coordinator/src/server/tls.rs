//! The certificate that the coordinator shows to clients.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tonic::transport::{Identity, ServerTlsConfig};
use unnestdb_common::{Code, Error, Result};
use unnestdb_proto::link::HANDSHAKE_TIMEOUT;

/// One certificate, in the form that each protocol needs.
pub struct Tls {
    pub(super) mysql: Arc<ServerConfig>,
    pub(super) grpc: ServerTlsConfig,
}

impl Tls {
    /// `chain` has the server's own certificate first.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self> {
        let wrong = |message: String| Code::WrongArguments.error(message);
        let certificates =
            CertificateDer::pem_slice_iter(chain).collect::<Result<Vec<_>, _>>().ok();
        let certificates = certificates.filter(|certificates| !certificates.is_empty());
        let certificates =
            certificates.ok_or_else(|| wrong("expected a certificate in PEM".into()))?;
        // The parser's own error could quote the key.
        let private_key = PrivateKeyDer::from_pem_slice(key)
            .map_err(|_| wrong("expected a private key in PEM, without a passphrase".into()))?;
        let mysql = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(Error::internal)?
            .with_no_client_auth()
            .with_single_cert(certificates, private_key)
            .map_err(|error| wrong(error.to_string()))?;
        let grpc = ServerTlsConfig::new().identity(Identity::from_pem(chain, key));
        Ok(Self { mysql: Arc::new(mysql), grpc: grpc.timeout(HANDSHAKE_TIMEOUT) })
    }
}
