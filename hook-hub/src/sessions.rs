//! From a connection to a handler.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use iroh::Endpoint;
use iroh::endpoint::Connection;
use rnshook_client::hub::ops::HubHello;
use rnshook_client::hub::{Incoming, Letter, Replies};
use rnshook_client::ops::NodeInfo;
use rnshook_client::protocol::{Operation, read_len};
use rnshook_client::transport::{Channel, Quic, Stream};
use rnshook_ticket::PublicKey;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};

use crate::handlers::{self, Caller};
use crate::hub::{Hub, now};

pub(crate) async fn accept(hub: Arc<Hub>, endpoint: Endpoint) {
    while let Some(incoming) = endpoint.accept().await {
        let hub = hub.clone();
        tokio::spawn(async move {
            if let Ok(Ok(connection)) = timeout(PATIENCE, incoming).await {
                serve(hub, connection).await;
            }
        });
    }
}

async fn serve(hub: Arc<Hub>, connection: Connection) {
    static SESSIONS: AtomicU64 = AtomicU64::new(0);
    let Some(turns) = hub.guests.attach(&connection) else { return };
    let channel = Quic::accepted(connection.clone());
    let Ok(Some(key)) = timeout(PATIENCE, greet(&hub, &channel)).await else { return };
    let session = SESSIONS.fetch_add(1, Ordering::Relaxed);
    let caller = Caller { key, session, is_admin: hub.admins.contains(&key) };

    let mut calls = JoinSet::new();
    let mut next_call = Instant::now();
    while let Ok(stream) = channel.stream().await {
        // A caller who is too quick is made to wait, which spares the disk.
        let earliest = Instant::now().checked_sub(BURST * PACE).unwrap_or(next_call);
        next_call = next_call.max(earliest) + PACE;
        if !caller.is_admin {
            tokio::time::sleep_until(next_call).await;
        }
        while calls.try_join_next().is_some() {}
        let hub = hub.clone();
        let turns = turns.clone();
        let connection = connection.clone();
        calls.spawn(async move {
            let (request, replies, _places) = tokio::select! {
                read = read(caller, stream, turns) => read?,
                _ = connection.closed() => return None,
            };
            handlers::answer(hub, caller, request, replies).await;
            Some(())
        });
    }
    // Let running calls finish first, or a registration could mark the member as here after it has
    // been marked as away.
    while calls.join_next().await.is_some() {}
    tokio::task::spawn_blocking(move || hub.depart(&key, session));
}

/// Answers the first call, and returns the key that it proves.
async fn greet(hub: &Hub, channel: &Quic) -> Option<PublicKey> {
    let mut stream = channel.stream().await.ok()?;
    let len = read_len(&mut stream.0, 1024, PATIENCE).await.ok()?;
    let (request, replies) = Incoming::read(stream, len).await.ok()?;
    let hello: HubHello = request.decode().ok().filter(|_| request.path == HubHello::PATH)?;
    let key = hello.caller(&hub.id(), channel).ok()?;
    let version = env!("CARGO_PKG_VERSION").into();
    replies.finish(Ok(make!(NodeInfo { id: hub.id().to_string(), version, time: now() }))).await;
    Some(key)
}

/// Reads a request. A long one is returned with permits, which limit how many long requests are in
/// memory at once.
async fn read(
    caller: Caller,
    mut stream: Stream,
    turns: Arc<Semaphore>,
) -> Option<(Incoming, Replies, impl Sized)> {
    // Admins have a separate semaphore, so that other callers cannot use up their permits.
    static UPLOADS: [Semaphore; 2] = [const { Semaphore::const_new(16) }; 2];
    let len = read_len(&mut stream.0, LONGEST_FRAME, PATIENCE).await.ok()?;
    let mut places = None;
    if len > SMALL_FRAME {
        let turn = turns.acquire_owned().await.ok()?;
        places = Some((turn, UPLOADS[usize::from(caller.is_admin)].acquire().await.ok()?));
    }
    let patience = PATIENCE + Duration::from_secs(len as u64 / SLOWEST_UPLOAD);
    let (request, replies) = timeout(patience, Incoming::read(stream, len)).await.ok()?.ok()?;
    Some((request, replies, places))
}

const PATIENCE: Duration = Duration::from_secs(15);
/// Enough for a revocation with the longest chain of grants.
const SMALL_FRAME: usize = 20 << 10;
const LONGEST_FRAME: usize = Letter::MAX_LEN as usize + (4 << 10);
/// In bytes a second.
const SLOWEST_UPLOAD: u64 = 8 << 10;
const PACE: Duration = Duration::from_millis(20);
const BURST: u32 = 100;
