//! TLS settings of both ends. Files are PEM.

use std::path::{Path, PathBuf};

use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use serde::{Deserialize, Serialize};
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

use crate::{SetupError, text};

const MAX_PEM_BYTES: usize = 16 << 20;
/// How long a server waits for a client's handshake.
const HANDSHAKE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);

/// How a client authenticates its sidecars, and itself to them.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args, Serialize, Deserialize)]
#[command(about = None, long_about = None)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ClientTls {
    /// Reach sidecars over TLS, trusting the authorities in this PEM file
    #[arg(
        id = "aggsvc_ca",
        long = "aggsvc-ca",
        env = "QUORATE_AGGSVC_CA",
        value_name = "FILE"
    )]
    pub ca: Option<PathBuf>,
    /// The certificate chain to show to sidecars that ask for one
    #[arg(
        id = "aggsvc_cert",
        long = "aggsvc-cert",
        env = "QUORATE_AGGSVC_CERT",
        value_name = "FILE"
    )]
    pub cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(
        id = "aggsvc_key",
        long = "aggsvc-key",
        env = "QUORATE_AGGSVC_KEY",
        value_name = "FILE"
    )]
    pub key: Option<PathBuf>,
    /// The name in the sidecars' certificates [default: the host of each address]
    #[arg(
        id = "aggsvc_server_name",
        long = "aggsvc-server-name",
        env = "QUORATE_AGGSVC_SERVER_NAME",
        value_name = "NAME"
    )]
    pub server_name: Option<String>,
}

impl ClientTls {
    /// These settings, with those that are unset taken from `other`.
    #[doc(hidden)]
    pub fn or(self, other: Self) -> Self {
        Self {
            ca: self.ca.or(other.ca),
            cert: self.cert.or(other.cert),
            key: self.key.or(other.key),
            server_name: self.server_name.or(other.server_name),
        }
    }

    /// `None` when nothing is set.
    pub(crate) fn load(&self) -> Result<Option<ClientTlsConfig>, SetupError> {
        if *self == Self::default() {
            return Ok(None);
        }
        let ca = self
            .ca
            .as_ref()
            .ok_or_else(|| SetupError::new("TLS to a sidecar needs --aggsvc-ca"))?;
        let mut config =
            ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read_certificates(ca)?));
        match (&self.cert, &self.key) {
            (Some(cert), Some(key)) => config = config.identity(read_identity(cert, key)?),
            (None, None) => {}
            _ => {
                return Err(SetupError::new(
                    "give --aggsvc-cert and --aggsvc-key together",
                ));
            }
        }
        if let Some(name) = &self.server_name {
            config = config.domain_name(name);
        }
        Ok(Some(config))
    }
}

/// How a sidecar authenticates itself, and its clients.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerTls {
    /// The sidecar's certificate chain.
    pub cert: PathBuf,
    /// That certificate's private key.
    pub key: PathBuf,
    /// With this, only clients that one of these authorities has certified may connect.
    pub client_ca: Option<PathBuf>,
}

impl ServerTls {
    /// TLS that admits any client.
    pub fn new(cert: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self {
            cert: cert.into(),
            key: key.into(),
            client_ca: None,
        }
    }

    pub(crate) fn load(&self) -> Result<ServerTlsConfig, SetupError> {
        let config = ServerTlsConfig::new()
            .timeout(HANDSHAKE_TIMEOUT)
            .identity(read_identity(&self.cert, &self.key)?);
        Ok(match &self.client_ca {
            Some(ca) => config.client_ca_root(Certificate::from_pem(read_certificates(ca)?)),
            None => config,
        })
    }
}

fn read_certificates(path: &Path) -> Result<String, SetupError> {
    let pem = text::read_to_string(path, MAX_PEM_BYTES).map_err(SetupError::new)?;
    match CertificateDer::from_pem_slice(pem.as_bytes()) {
        Ok(_) => Ok(pem.to_string()),
        Err(error) => Err(SetupError::new(format!(
            "{}: not a PEM certificate: {error}",
            path.display()
        ))),
    }
}

fn read_identity(cert: &Path, key: &Path) -> Result<Identity, SetupError> {
    let chain = read_certificates(cert)?;
    let pem = text::read_to_string(key, MAX_PEM_BYTES).map_err(SetupError::new)?;
    match PrivateKeyDer::from_pem_slice(pem.as_bytes()) {
        Ok(_) => Ok(Identity::from_pem(chain, &*pem)),
        Err(_) => Err(SetupError::new(format!(
            "{}: not an unencrypted PEM private key",
            key.display()
        ))),
    }
}
