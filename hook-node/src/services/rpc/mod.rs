//! The shared instance's RPC, which `rnstatus`, `rnpath` and other Python programs call.
//!
//! It is Python's `multiprocessing.connection`: each side proves that it has the key, and then one
//! request gets one answer.

mod calls;
mod pickle;
mod request;
mod wire;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use rns_crypto::sha256::sha256;
use rns_crypto::{OsRng, Rng};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, UnixListener};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;

use super::Services;
use crate::config::{SharedAddress, SharedInstance};

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

enum Listener {
    Unix(UnixListener),
    Tcp(TcpListener),
}

pub(super) fn serve(
    services: Arc<Services>,
    shared: &SharedInstance,
) -> io::Result<impl Future<Output = ()> + use<>> {
    let socket = crate::interfaces::bind_shared(&shared.rpc)?;
    socket.set_nonblocking(true)?;
    let listener = match shared.rpc {
        SharedAddress::Unix(_) => {
            Listener::Unix(UnixListener::from_std(OwnedFd::from(socket).into())?)
        }
        SharedAddress::Tcp(_) => Listener::Tcp(TcpListener::from_std(socket.into())?),
    };
    let of_identity =
        services.stack.stored_identity.get_private_key().map(|key| sha256(&key).into());
    let key = shared.rpc_key.clone().or(of_identity);
    let key: Arc<[u8]> =
        key.ok_or_else(|| io::Error::other("the identity has no private key"))?.into();

    Ok(async move {
        let mut calls = JoinSet::new();
        let mut oldest_first = Vec::<AbortHandle>::new();
        loop {
            let Ok(mut stream) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            while calls.try_join_next().is_some() {}
            // When full, drop the oldest call. Real calls are brief, so silent callers cannot keep
            // others out.
            oldest_first.retain(|call| !call.is_finished());
            if oldest_first.len() >= MOST_CALLS {
                oldest_first.remove(0).abort();
            }
            let services = services.clone();
            let key = key.clone();
            oldest_first.push(calls.spawn(async move {
                if let Ok(Err(error)) =
                    timeout(LONGEST_CALL, call(&services, &key, &mut *stream)).await
                {
                    tracing::debug!("an RPC call failed: {error}");
                }
            }));
        }
    })
}

impl Listener {
    async fn accept(&self) -> io::Result<Box<dyn Stream>> {
        Ok(match self {
            Self::Unix(listener) => Box::new(listener.accept().await?.0),
            Self::Tcp(listener) => {
                let (stream, _) = listener.accept().await?;
                stream.set_nodelay(true)?;
                Box::new(stream)
            }
        })
    }
}

async fn call(services: &Arc<Services>, key: &[u8], stream: &mut dyn Stream) -> io::Result<()> {
    let mut random = [0; 40];
    OsRng.fill_bytes(&mut random);
    let challenge = wire::challenge(&random);
    send(stream, &challenge).await?;
    if !wire::is_answer(key, &challenge, &receive(stream, LONGEST_GREETING).await?) {
        send(stream, wire::FAILURE).await?;
        return Err(io::Error::other("the caller does not have the key"));
    }
    send(stream, wire::WELCOME).await?;
    // Answer only after the caller has proved its key, or a stranger could have us answer our own
    // challenge.
    let answer = wire::answer(key, &receive(stream, LONGEST_GREETING).await?);
    send(stream, &answer.ok_or_else(|| io::Error::other("that is no challenge"))?).await?;
    if receive(stream, LONGEST_GREETING).await? != wire::WELCOME {
        return Err(io::Error::other("the caller does not take our key"));
    }

    let request = wire::decode(&receive(stream, LONGEST_REQUEST).await?);
    let (request, encoding) =
        request.ok_or_else(|| io::Error::other("the request cannot be read"))?;
    send(stream, &encoding.encode(&services.answer_call(&request).await?)).await
}

async fn send(stream: &mut dyn Stream, message: &[u8]) -> io::Result<()> {
    let len = i32::try_from(message.len()).map_err(io::Error::other)?;
    stream.write_all(&[&len.to_be_bytes(), message].concat()).await
}

async fn receive(stream: &mut dyn Stream, longest: u32) -> io::Result<Vec<u8>> {
    let len = stream.read_u32().await?;
    if len > longest {
        return Err(io::Error::other(format!("a message may have {longest} bytes")));
    }
    let mut message = vec![0; len as usize];
    stream.read_exact(&mut message).await?;
    Ok(message)
}

const MOST_CALLS: usize = 128;
const LONGEST_CALL: Duration = Duration::from_secs(30);
const LONGEST_GREETING: u32 = 256;
const LONGEST_REQUEST: u32 = 4096;
