//! TLS 1.3 in which each side's credential is its bare Ed25519 identity key (RFC 7250).

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{
    CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error,
    PeerIncompatible, ServerConfig, SignatureScheme,
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use zeroize::Zeroizing;

use super::PeerId;
use crate::keys::Ed25519Key;

/// The DER that precedes an Ed25519 public key, and a private one (RFC 8410).
const PUBLIC_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const PRIVATE_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const PROTOCOL: &[u8] = b"quorate/1";

pub(super) type Stream = TlsStream<TcpStream>;

pub(super) struct Tls {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
}

impl Tls {
    pub fn new(identity: &Ed25519Key) -> Result<Self> {
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but peers exchange no secrets"
        )]
        let provider = Arc::new(ring::default_provider());
        let secret = Zeroizing::new([PRIVATE_PREFIX, identity.seed()].concat());
        let signer = ring::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(&secret[..]))?;
        let public = [PUBLIC_PREFIX, &identity.public_key()].concat();
        let key = Arc::new(CertifiedKey::new(vec![public.into()], signer));
        let verifier = Arc::new(HoldsItsKey(provider.signature_verification_algorithms));

        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(verifier.clone())
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(
                key.clone(),
            )));
        server.alpn_protocols = vec![PROTOCOL.into()];
        // Every connection proves its key afresh.
        server.session_storage = Arc::new(NoServerSessionStorage {});
        server.send_tls13_tickets = 0;

        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(key)));
        client.alpn_protocols = vec![PROTOCOL.into()];
        client.resumption = Resumption::disabled();

        Ok(Self {
            acceptor: Arc::new(server).into(),
            connector: Arc::new(client).into(),
        })
    }

    pub async fn accept(&self, socket: TcpStream) -> Result<(PeerId, Stream)> {
        socket.set_nodelay(true)?;
        let stream = Stream::from(self.acceptor.accept(socket).await?);
        Ok((proven_identity(&stream)?, stream))
    }

    pub async fn connect(&self, address: &str, expected: PeerId) -> Result<Stream> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let name = ServerName::from(socket.peer_addr()?.ip());
        let stream = Stream::from(self.connector.connect(name, socket).await?);
        let found = proven_identity(&stream)?;
        ensure!(
            found == expected,
            "the node there has identity {found}, not {expected}"
        );
        Ok(stream)
    }
}

fn proven_identity(stream: &Stream) -> Result<PeerId> {
    let presented = stream
        .get_ref()
        .1
        .peer_certificates()
        .and_then(<[_]>::first);
    Ok(identity_in(
        presented.context("the peer presented no key")?,
    )?)
}

fn identity_in(key: &CertificateDer<'_>) -> Result<PeerId, Error> {
    let bytes = key
        .strip_prefix(PUBLIC_PREFIX)
        .and_then(|bytes| bytes.try_into().ok());
    bytes
        .map(PeerId)
        .ok_or(CertificateError::BadEncoding.into())
}

/// Accepts any Ed25519 key whose holder signs the handshake. What that key may do is decided later.
#[derive(Debug)]
struct HoldsItsKey(WebPkiSupportedAlgorithms);

/// The methods that rustls asks of both of its verifier traits.
macro_rules! handshake_signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = SubjectPublicKeyInfoDer::from(key.as_ref());
            verify_tls13_signature_with_raw_key(message, &key, signature, &self.0)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for HoldsItsKey {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        identity_in(key).map(|_| ServerCertVerified::assertion())
    }

    handshake_signature_checks!();
}

impl ClientCertVerifier for HoldsItsKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        identity_in(key).map(|_| ClientCertVerified::assertion())
    }

    handshake_signature_checks!();
}
