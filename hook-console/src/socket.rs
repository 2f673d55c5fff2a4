//! A WebSocket: many calls at once, each known by the id in its envelopes.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::{CloseFrame, Message, WebSocket, close_code};
use rnshook_client::protocol::{Codec, Event, MAX_FRAME};
use serde_json::Value;
use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};

use crate::calls::{self, Reply};
use crate::failure::{Result, busy, invalid};
use crate::server::Shared;

pub(crate) const MOST_SOCKETS: usize = 32;
/// The most requests longer than [`SHORT_REQUEST`] that may be under way, on all sockets together.
pub(crate) const MOST_UPLOADS: usize = 4;
pub(crate) const LONGEST_MESSAGE: usize = MAX_FRAME;

struct Session {
    shared: Arc<Shared>,
    open: HashMap<String, OpenCall>,
    /// Dropping it ends the calls.
    tasks: JoinSet<()>,
}

struct OpenCall {
    task: AbortHandle,
    /// It tells this call's replies from those of an aborted one that had the same id.
    serial: u64,
}

/// A call's id and serial number, and one of its replies.
type Addressed = (String, u64, Result<Reply>);

pub(crate) async fn serve(mut socket: WebSocket, shared: Arc<Shared>) {
    let mut session = Session { shared, open: HashMap::new(), tasks: JoinSet::new() };
    let (sender, mut replies) = mpsc::channel::<Addressed>(1);
    // A peer that has vanished is noticed only by writing to it.
    let mut pings = tokio::time::interval_at(tokio::time::Instant::now() + PATIENCE, PATIENCE);
    for serial in 0.. {
        let outgoing = tokio::select! {
            incoming = socket.recv() => match incoming {
                Some(Ok(Message::Text(text))) => session.take(text.as_bytes(), serial, &sender),
                Some(Ok(Message::Binary(bytes))) => session.take(&bytes, serial, &sender),
                Some(Ok(_)) => None,
                Some(Err(_)) => {
                    let reason = "a message is malformed, or over 12 MiB".into();
                    let close = Message::Close(Some(CloseFrame { code: close_code::POLICY, reason }));
                    let _ = tokio::time::timeout(PATIENCE, socket.send(close)).await;
                    return;
                }
                None => return,
            },
            Some(reply) = replies.recv() => session.pass_on(reply),
            Some(_) = session.tasks.join_next() => None,
            _ = pings.tick() => Some(Message::Ping(Default::default())),
        };
        if let Some(message) = outgoing
            && !matches!(tokio::time::timeout(PATIENCE, socket.send(message)).await, Ok(Ok(())))
        {
            return;
        }
    }
}

impl Session {
    /// Acts on a message, and returns the answer if there is one at once.
    fn take(&mut self, frame: &[u8], serial: u64, to: &mpsc::Sender<Addressed>) -> Option<Message> {
        match Codec::Json.decode(frame) {
            Ok((id, Event::Requested { operation, input })) => {
                let refusal = self.start(&id, serial, operation, input, to.clone()).err()?;
                envelope(&id, &Event::Error(refusal))
            }
            Ok((id, Event::Aborted)) => {
                self.open.remove(&id)?.task.abort();
                envelope(&id, &Event::Aborted)
            }
            Ok((id, _)) => {
                let refusal = invalid("a caller sends only `call.requested` and `call.aborted`");
                envelope(&id, &Event::Error(refusal))
            }
            Err(error) => envelope("", &Event::Error(invalid(error))),
        }
    }

    fn start(
        &mut self,
        id: &str,
        serial: u64,
        path: String,
        input: &[u8],
        to: mpsc::Sender<Addressed>,
    ) -> Result<()> {
        if let Some(earlier) = self.open.remove(id) {
            // An error ends its id for the caller, so the earlier call with this id must end too.
            earlier.task.abort();
            return Err(invalid("a call with this id was still open, and has been aborted"));
        }
        if self.open.len() >= MOST_CALLS {
            return Err(busy(format!("{MOST_CALLS} calls are open on this WebSocket")));
        }
        let upload = (input.len() > SHORT_REQUEST)
            .then(|| self.shared.uploads.clone().try_acquire_owned())
            .transpose()
            .map_err(|_| busy(format!("{MOST_UPLOADS} large requests are under way")))?;
        let input: Value = serde_json::from_slice(input).map_err(invalid)?;
        let shared = self.shared.clone();
        let own_id = id.to_owned();
        let task = self.tasks.spawn(async move {
            let (items, mut produced) = mpsc::channel(1);
            let produce = async move { calls::run(&shared, &path, input, &items).await };
            let forward = async {
                while let Some(item) = produced.recv().await {
                    let _ = to.send((own_id.clone(), serial, Ok(Reply::Item(item)))).await;
                }
            };
            let (last, ()) = tokio::join!(produce, forward);
            drop(upload);
            let _ = to.send((own_id, serial, last)).await;
        });
        self.open.insert(id.into(), OpenCall { task, serial });
        Ok(())
    }

    fn pass_on(&mut self, (id, serial, reply): Addressed) -> Option<Message> {
        self.open.get(&id).filter(|call| call.serial == serial)?;
        if !matches!(reply, Ok(Reply::Item(_))) {
            self.open.remove(&id);
        }
        match reply {
            Ok(Reply::Item(value) | Reply::Answer(value)) => {
                let output = value.to_string();
                envelope(&id, &Event::Responded { output: output.as_bytes(), last: false })
            }
            Ok(Reply::Completed) => envelope(&id, &Event::Completed),
            Err(failure) => envelope(&id, &Event::Error(failure)),
        }
    }
}

fn envelope(id: &str, event: &Event<'_>) -> Option<Message> {
    Some(Message::text(String::from_utf8(Codec::Json.encode(id, event).ok()?).ok()?))
}

const MOST_CALLS: usize = 64;
const SHORT_REQUEST: usize = 64 << 10;
/// How long a client may take to accept a message. It is also the time between pings.
const PATIENCE: Duration = Duration::from_secs(30);
