//! An HTTP proxy on loopback, through which iroh reaches a SOCKS proxy or follows `NO_PROXY`.
//!
//! It has a password that only this process knows, so no other program can use it.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use data_encoding::{BASE64, HEXLOWER};
use rnshook_ticket::SecretKey;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use url::Url;

use super::Network;
use super::head::Head;
use super::proxy::host_of;

/// The URL of the bridge for these settings. It is started when it is first asked for, on a thread
/// of its own, since endpoints may outlive the runtime that asked.
pub(super) fn url_for(network: &Network) -> io::Result<Url> {
    static RUNNING: Mutex<Vec<(Network, Url)>> = Mutex::new(Vec::new());
    let mut running = RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, url)) = running.iter().find(|(own, _)| own.dials_like(network)) {
        return Ok(url.clone());
    }
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    listener.set_nonblocking(true)?;
    let login = format!("bridge:{}", HEXLOWER.encode(&SecretKey::generate().to_bytes()));
    let url = Url::parse(&format!("http://{login}@{}", listener.local_addr()?));
    let url = url.map_err(io::Error::other)?;
    let credentials = blake3::hash(format!("Basic {}", BASE64.encode(login.as_bytes())).as_bytes());
    let serving = serve(listener, network.clone(), credentials);
    std::thread::Builder::new().name("rnshook-proxy".into()).spawn(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serving)
    })?;
    running.push((network.clone(), url.clone()));
    Ok(url)
}

async fn serve(
    listener: TcpListener,
    network: Network,
    credentials: blake3::Hash,
) -> io::Result<()> {
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let network = network.clone();
        tokio::spawn(async move {
            let _place = place;
            carry(socket, &network, credentials).await
        });
    }
    Ok(())
}

async fn carry(
    mut near: TcpStream,
    network: &Network,
    credentials: blake3::Hash,
) -> io::Result<()> {
    near.set_nodelay(true)?;
    let head = timeout(TIME_TO_ASK, Head::read(&mut near)).await??;
    // Hashes compare in constant time.
    if blake3::hash(head.header(LOGIN).unwrap_or_default().as_bytes()) != credentials {
        return near.write_all(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n").await;
    }
    let is_tunnel = head.method() == "CONNECT";
    let url = format!("{}{}", if is_tunnel { "http://" } else { "" }, head.target());
    let url = Url::parse(&url).map_err(io::Error::other)?;
    let port = url.port_or_known_default().unwrap_or_default();
    let Ok(Ok((mut far, _))) = timeout(TIME_TO_DIAL, network.dial(host_of(&url), port)).await
    else {
        return near.write_all(b"HTTP/1.1 502 Bad Gateway\r\n\r\n").await;
    };
    match is_tunnel {
        true => near.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?,
        false => far.write_all(head.without(LOGIN).as_bytes()).await?,
    }
    far.flush().await?;
    tokio::io::copy_bidirectional(&mut near, &mut far).await.map(drop)
}

const LOGIN: &str = "proxy-authorization";
const MOST_CONNECTIONS: usize = 1024;
const TIME_TO_ASK: Duration = Duration::from_secs(5);
const TIME_TO_DIAL: Duration = Duration::from_secs(30);
