//! Callers who come by TLS: on a TCP port, or through the owner's socket from SSH.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONNECTION, CONTENT_TYPE, UPGRADE};
use hyper::upgrade::OnUpgrade;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use rnshook_client::ops::{Done, SessionTunnel};
use rnshook_client::protocol::Codec;
use rnshook_client::transport::{Knock, Mux, Pipe};
use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::quic::CODECS;
use super::session::STRANGER_TIME;
use crate::failure::{Result, failed};
use crate::node_state::NodeState;
use crate::state::{Batch, lock};
use crate::{Call, Carrier, Control};

#[derive(Clone)]
struct Door {
    control: Control,
    acceptor: TlsAcceptor,
    is_stealthy: bool,
}

/// Returns the address that it has bound.
pub(super) async fn listen(
    control: &Control,
    address: SocketAddr,
    is_stealthy: bool,
) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind(address).await.map_err(|error| {
        let advice = match error.kind() {
            io::ErrorKind::PermissionDenied => "a port below 1024 takes CAP_NET_BIND_SERVICE",
            _ => "free it, or choose another with `tls`",
        };
        io::Error::other(format!("cannot listen for TLS on {address} ({error}); {advice}"))
    })?;
    let bound = listener.local_addr()?;
    let door = Door::new(control.clone(), is_stealthy).map_err(io::Error::other)?;
    control.0.spawn(async move {
        loop {
            match listener.accept().await {
                Ok((socket, caller)) => {
                    let _ = socket.set_nodelay(true);
                    door.serve(socket, Some(caller));
                    // Without yielding, a flood would be accepted faster than it is turned away.
                    tokio::task::yield_now().await;
                }
                // Most likely the process is out of file descriptors, so wait for some.
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    });
    Ok(bound)
}

/// The handler of `/session/tunnel`. The client at the tunnel's far end must still show a ticket.
pub(crate) fn tunnel(call: &mut Call, _: SessionTunnel) -> Result<(Done, Carrier)> {
    let door = Door::new(Control(call.node.clone()), false)?;
    let carrier: Carrier = Box::new(move |(read, write)| {
        door.serve(tokio::io::join(read, write), None);
        Box::pin(async {})
    });
    Ok((Done::default(), carrier))
}

impl Door {
    fn new(control: Control, is_stealthy: bool) -> Result<Self> {
        let (certificate, key) = certificate(&control.0)?;
        #[allow(deprecated, reason = "it is the provider that iroh itself uses")]
        let crypto = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(crypto)
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map_err(failed)?
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], PrivatePkcs8KeyDer::from(key).into())
            .map_err(failed)?;
        config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
        Ok(Self { control, acceptor: Arc::new(config).into(), is_stealthy })
    }

    fn serve(&self, pipe: impl Pipe, caller: Option<SocketAddr>) {
        let door = self.clone();
        self.control.serve_from(caller.map(|own| own.ip()), async move {
            timeout(STRANGER_TIME, door.greet(pipe, caller)).await.ok()?
        });
    }

    /// Acts as a web server until a request asks for an upgrade at the path that [`Knock`] expects.
    async fn greet(&self, pipe: impl Pipe, caller: Option<SocketAddr>) -> Option<(Mux, Codec)> {
        let tls = self.acceptor.accept(pipe).await.ok()?;
        let binding = tls.get_ref().1.export_keying_material([0; 32], Knock::EXPORTER_LABEL, None);
        let binding = binding.ok()?;
        let knock = Knock::new(self.control.id(), binding);
        let accepted = Mutex::new(None);
        let service = hyper::service::service_fn(|request| {
            std::future::ready(Ok::<_, Infallible>(self.answer(request, &knock, &accepted)))
        });
        let mut server = hyper::server::conn::http1::Builder::new();
        server.max_buf_size(LONGEST_REQUEST).title_case_headers(true);
        server.serve_connection(TokioIo::new(tls), service).with_upgrades().await.ok()?;
        let (upgrade, codec) = lock(&accepted).take()?;
        let route = caller.map_or("SSH".into(), |caller| format!("TLS, from {caller}"));
        let channel = Mux::accepted(TokioIo::new(upgrade.await.ok()?), Some(binding), route).await;
        Some((channel.ok()?.with_address(caller), codec))
    }

    fn answer(
        &self,
        request: Request<Incoming>,
        knock: &Knock,
        accepted: &Mutex<Option<(OnUpgrade, Codec)>>,
    ) -> Response<String> {
        let wanted = request.headers().get(UPGRADE).map(|own| own.as_bytes());
        let codec = CODECS.into_iter().find(|codec| Some(codec.alpn()) == wanted);
        let response = match codec.filter(|_| knock.is_at(request.uri().path())) {
            Some(codec) => {
                *lock(accepted) = Some((hyper::upgrade::on(request), codec));
                Response::builder()
                    .status(StatusCode::SWITCHING_PROTOCOLS)
                    .header(CONNECTION, "upgrade")
                    .header(UPGRADE, codec.alpn())
                    .header(Knock::PROOF_HEADER, knock.proof(self.control.secret_key()))
                    .body(String::new())
            }
            None if self.is_stealthy => Response::builder()
                .status(StatusCode::NOT_FOUND)
                .header(CONTENT_TYPE, "text/html")
                .body(NOT_FOUND.into()),
            None => Response::builder()
                .status(StatusCode::UPGRADE_REQUIRED)
                .header(CONTENT_TYPE, "text/plain")
                .body("This is the control port of an rnshook node. It takes a ticket.\n".into()),
        };
        response.unwrap_or_default()
    }
}

/// A certificate and its key, which have nothing to do with the node's own. They are kept, as a web
/// server's would be.
fn certificate(node: &NodeState) -> Result<(Vec<u8>, Vec<u8>)> {
    if let Some(kept) = node.store.get(CERTIFICATE)? {
        return Ok(kept);
    }
    let mut parameters = rcgen::CertificateParams::new(["localhost".into()]).map_err(failed)?;
    parameters.distinguished_name = rcgen::DistinguishedName::new();
    parameters.distinguished_name.push(rcgen::DnType::CommonName, "localhost");
    // rcgen's default dates would make the certificate easy to recognise.
    let year = 1970 + (node.clock.now().as_secs() / SECONDS_A_YEAR).min(5000) as i32;
    let month = fastrand::u8(1..=12);
    let day = fastrand::u8(1..=28);
    parameters.not_before = rcgen::date_time_ymd(year - 1, month, day);
    parameters.not_after = rcgen::date_time_ymd(year + 9, month, day);
    let key = rcgen::KeyPair::generate().map_err(failed)?;
    let made = (parameters.self_signed(&key).map_err(failed)?.der().to_vec(), key.serialize_der());
    node.commit_or_warn(Batch::default().put(CERTIFICATE, &made));
    Ok(made)
}

const CERTIFICATE: &str = "node/certificate";
const SECONDS_A_YEAR: u64 = 31_556_952;
const LONGEST_REQUEST: usize = 16 << 10;
const NOT_FOUND: &str = "<html>\r\n<head><title>404 Not Found</title></head>\r\n<body><h1>404 Not Found</h1></body>\r\n</html>\r\n";
