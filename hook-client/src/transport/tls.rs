//! TLS, pinned to a node's key.
//!
//! The node's certificate does not identify it. Inside TLS the client first shows that it knows the
//! node's id, and only then does the node sign the connection's exporter value with its key.

use std::io;
use std::sync::Arc;

use data_encoding::HEXLOWER;
use rnshook_ticket::{HostPort, PublicKey, SecretKey, Signature};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use tokio::io::AsyncWriteExt;
use tokio_rustls::TlsConnector;

use super::head::Head;
use super::network::crypto;
use super::{Mux, Network, Pipe};
use crate::protocol::Codec;

/// The request with which a client opens a TLS connection, and the node's answer to it.
#[derive(Debug)]
pub struct Knock {
    node: PublicKey,
    binding: [u8; 32],
}

impl Knock {
    /// The label under which both ends export the connection's binding, with an empty context.
    pub const EXPORTER_LABEL: &[u8] = b"EXPORTER-rnshook-tls";
    /// The header that holds the node's proof.
    pub const PROOF_HEADER: &str = "rnshook-proof";

    /// The knock for this node, on the connection with this binding.
    pub fn new(node: PublicKey, binding: [u8; 32]) -> Self {
        Self { node, binding }
    }

    /// Whether a request's path shows that its sender knows the node's id.
    pub fn is_at(&self, path: &str) -> bool {
        // Hashes compare in constant time.
        blake3::hash(path.as_bytes()) == blake3::hash(self.path().as_bytes())
    }

    /// The node's proof of its key.
    pub fn proof(&self, key: &SecretKey) -> String {
        HEXLOWER.encode(&key.sign(&self.challenge()).to_bytes())
    }

    fn path(&self) -> String {
        let known = [*self.node.as_bytes(), self.binding].concat();
        format!("/{}", HEXLOWER.encode(&blake3::derive_key("rnshook tls knock v1", &known)))
    }

    fn challenge(&self) -> Vec<u8> {
        [&b"rnshook tls v1\0"[..], &self.binding].concat()
    }

    fn is_proved_by(&self, proof: &str) -> bool {
        let bytes = HEXLOWER.decode(proof.as_bytes()).ok().and_then(|own| own.try_into().ok());
        bytes.is_some_and(|own| {
            self.node.verify(&self.challenge(), &Signature::from_bytes(&own)).is_ok()
        })
    }
}

pub(crate) async fn connect(
    node: PublicKey,
    place: &HostPort,
    network: &Network,
) -> io::Result<Mux> {
    let (pipe, is_proxied) = network.dial(place.host(), place.port()).await?;
    let route = format!("TLS, to {place}{}", if is_proxied { " through the proxy" } else { "" });
    over(pipe, node, place.host(), route).await
}

/// Runs TLS with the node over `pipe`. `host` is only named in the handshake and the request; the
/// node is verified by its key.
pub(super) async fn over(
    pipe: impl Pipe,
    node: PublicKey,
    host: &str,
    route: String,
) -> io::Result<Mux> {
    let crypto = crypto();
    let verifier = AnyCertificate(crypto.signature_verification_algorithms);
    let mut config = ClientConfig::builder_with_provider(crypto)
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(io::Error::other)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".into()];
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    let mut tls = TlsConnector::from(Arc::new(config)).connect(name, pipe).await?;
    let binding = tls.get_ref().1.export_keying_material([0; 32], Knock::EXPORTER_LABEL, None);
    let knock = Knock::new(node, binding.map_err(io::Error::other)?);

    let path = knock.path();
    let protocol = String::from_utf8_lossy(Codec::Binary.alpn());
    let request = format!(
        "GET {path} HTTP/1.1\r\nHost: {host}\r\nConnection: upgrade\r\nUpgrade: {protocol}\r\n\r\n"
    );
    tls.write_all(request.as_bytes()).await?;
    tls.flush().await?;
    let answer = Head::read(&mut tls).await?;
    if answer.status() != 101
        || !knock.is_proved_by(answer.header(Knock::PROOF_HEADER).unwrap_or_default())
    {
        return Err(io::Error::other("what answers there is not the ticket's node"));
    }
    Mux::opened(tls, Some(knock.binding), route).await
}

/// Accepts any certificate. The node proves its key after the handshake instead, with a signature
/// that is valid for this connection alone.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
