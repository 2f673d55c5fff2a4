//! A hub with no mind of its own, for tests in which the hub lies. It has an open relay, prints each
//! call as a line of JSON, and answers as the lines on its standard input say.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use iroh::{RelayMode, SecretKey};
use iroh_relay::server::{RelayConfig, Server, ServerConfig};
use rnshook_client::hub::{ALPN, Answer, Incoming};
use rnshook_client::make;
use rnshook_client::protocol::{Failure, MAX_FRAME, read_len};
use rnshook_client::transport::{Channel, Network, Quic, Stream};
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

/// Where the replies to each call go, by its number.
type Calls = Arc<Mutex<HashMap<u64, UnboundedSender<Value>>>>;

#[tokio::main]
async fn main() -> Result<()> {
    let listen: SocketAddr = std::env::args().nth(1).context("give IP:PORT")?.parse()?;
    let mut config = ServerConfig::default();
    let mut relay = RelayConfig::new(listen);
    relay.key_cache_capacity = Some(64);
    config.relay = Some(relay);
    let _relay = Server::spawn(config).await?;
    let url = format!("http://{listen}/");
    let endpoint = Network::default()
        .builder()?
        .secret_key(SecretKey::generate())
        .alpns(vec![ALPN.into()])
        .clear_ip_transports()
        .relay_mode(RelayMode::custom([url.parse()?]))
        .bind()
        .await?;
    endpoint.online().await;
    println!("{}", json!({ "address": format!("hub:{}@{url}", endpoint.id()) }));

    let calls = Calls::default();
    let routed = calls.clone();
    std::thread::spawn(move || route_replies(&routed));
    while let Some(incoming) = endpoint.accept().await {
        let calls = calls.clone();
        tokio::spawn(async move {
            let connection = incoming.await.ok()?;
            let caller = connection.remote_id().to_string();
            let channel = Quic::accepted(connection);
            while let Ok(stream) = channel.stream().await {
                tokio::spawn(call(calls.clone(), caller.clone(), stream));
            }
            Some(())
        });
    }
    Ok(())
}

fn route_replies(calls: &Calls) -> Option<()> {
    for line in std::io::stdin().lines() {
        let reply: Value = serde_json::from_str(&line.ok()?).ok()?;
        let _ = calls.lock().ok()?.get(&reply["call"].as_u64()?)?.send(reply);
    }
    None
}

async fn call(calls: Calls, caller: String, mut stream: Stream) -> Option<()> {
    static NUMBERS: AtomicU64 = AtomicU64::new(0);
    let len = read_len(&mut stream.0, MAX_FRAME, Duration::MAX).await.ok()?;
    let (request, mut replies) = Incoming::read(stream, len).await.ok()?;
    // An answer's output is CBOR too.
    let input = make!(Answer { output: request.input.into() }).output_as_json();
    let (sender, mut told) = unbounded_channel();
    let number = NUMBERS.fetch_add(1, Ordering::Relaxed);
    calls.lock().ok()?.insert(number, sender);
    println!(
        "{}",
        json!({ "call": number, "caller": caller, "path": request.path, "input": input })
    );
    loop {
        let reply = told.recv().await?;
        if let Some(item) = reply.get("item") {
            replies.send(item).await;
            continue;
        }
        let failure = serde_json::from_value::<Failure>(reply["error"].clone()).ok();
        replies.finish(failure.map_or(Ok(&reply["output"]), Err)).await;
        return Some(());
    }
}
