//! One call on one stream.

use std::future::poll_fn;
use std::ops::ControlFlow;
use std::sync::{Arc, Weak};
use std::time::Duration;

use rnshook_client::protocol::{
    Codec, Event, Failure, FrameError, Kind, MAX_FRAME, read_body, read_frame, read_len,
    write_frame,
};
use rnshook_client::transport::{Channel, Stream};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::{Refusal, Scope};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::watch;

use super::admission::{Held, Resource};
use crate::Call;
use crate::call::{audit_entry, unsuccessful};
use crate::caller::Caller;
use crate::failure::{Result, failed, invalid, not_allowed};
use crate::node_state::NodeState;
use crate::operations::{Answer, Items};
use crate::state::Ring;

/// What the calls of one connection share.
#[derive(Clone)]
pub(super) struct Line {
    pub(super) node: Arc<NodeState>,
    pub(super) caller: Caller,
    pub(super) codec: Codec,
    /// Why the ticket ended, once it has. It closes with the connection.
    pub(super) ended: watch::Receiver<Option<Failure>>,
    pub(super) slowness: Duration,
    pub(super) channel: Option<Weak<dyn Channel>>,
}

pub(super) struct Reply {
    pub(super) write: Box<dyn AsyncWrite + Send + Unpin>,
    pub(super) codec: Codec,
    pub(super) id: String,
    pub(super) patience: Duration,
}

impl Reply {
    async fn send(&mut self, event: Event<'_>) -> std::result::Result<(), FrameError> {
        write_frame(
            &mut self.write,
            &self.codec.encode(&self.id, &event)?,
            self.patience,
            |_, _| {},
        )
        .await
    }

    /// Sends the last event. If that fails the caller has gone, and there is nobody to tell.
    pub(super) async fn finish(mut self, event: Event<'_>) {
        if let Err(error @ FrameError::TooLong { .. }) = self.send(event).await {
            let _ =
                self.send(Event::Error(failed(format!("the answer is too long: {error}")))).await;
        }
        let _ = tokio::time::timeout(self.patience, self.write.shutdown()).await;
    }
}

impl Line {
    pub(super) async fn serve(mut self, (mut read, write): Stream) {
        let mut reply = Reply {
            write,
            codec: self.codec,
            id: String::new(),
            patience: PATIENCE + self.slowness,
        };
        // The permits are kept until the answer has been sent, which bounds the memory that a
        // caller who does not read can tie up.
        let Ok(place) = self.wait_for(Resource::Stream).await else { return };
        match self.answer(&mut read, &mut reply).await {
            Ok((Answer::One(output), turn)) => {
                let _turn = (output.len() > SMALL_FRAME).then_some(turn);
                reply.finish(Event::Responded { output: &output, last: true }).await
            }
            Ok((Answer::Many(items), _subscription)) => {
                drop(place);
                self.stream(items, read, reply).await
            }
            Ok((Answer::Stream(output, carrier), _subscription)) => {
                drop(place);
                if reply.send(Event::Responded { output: &output, last: false }).await.is_ok() {
                    tokio::select! {
                        biased;
                        _ = self.ended.wait_for(Option::is_some) => {}
                        () = carrier((read, reply.write)) => {}
                    }
                }
            }
            Err(failure) => reply.finish(Event::Error(failure)).await,
        }
    }

    /// Waits for a resource from the caller's share. It gives up when the connection ends, so that
    /// waiting calls cannot pile up from closed connections.
    async fn wait_for(&self, resource: Resource) -> Result<Held> {
        let mut connection = self.ended.clone();
        tokio::select! {
            biased;
            held = self.node.admission.wait_for(&self.caller, resource) => Ok(held),
            _ = connection.wait_for(|_| false) => Err(failed("the connection has ended")),
        }
    }

    async fn answer(
        &self,
        read: &mut (impl AsyncRead + Unpin),
        reply: &mut Reply,
    ) -> Result<(Answer, Held)> {
        let node = &self.node;
        let caller = &self.caller;
        let refused = |path: &str, failure: Failure| {
            node.note(Ring::Refusals, unsuccessful(audit_entry(node, caller, path), &failure));
            failure
        };
        let unreadable = |error: FrameError| {
            invalid(format!(
                "the request cannot be read: {}",
                excerpt(error.to_string().as_bytes(), 600)
            ))
        };

        let len = read_len(read, MAX_FRAME, reply.patience).await.map_err(unreadable)?;
        let mut upload = None;
        if len > SMALL_FRAME {
            if caller.authority().is_some_and(|authority| {
                !authority.allows(Scope::Load) && !authority.allows(Scope::Reload)
            }) {
                return Err(refused(
                    "",
                    not_allowed(format!(
                        "a request of {len} bytes can only be a module, and {}",
                        Refusal::Scope(Scope::Load)
                    )),
                ));
            }
            upload = Some(self.wait_for(Resource::Upload).await?);
        }
        let frame = read_body(read, len, reply.patience).await.map_err(unreadable)?;
        let (id, event) = self.codec.decode(&frame).map_err(unreadable)?;
        reply.id = id;
        let Event::Requested { operation: path, input } = event else {
            return Err(invalid("a stream starts with a request"));
        };

        caller
            .authority()
            .map_or(Ok(()), |authority| node.admission.count_request(authority))
            .inspect_err(|failure| {
                // Rate refusals have their own ring, so that a flood pushes out no other entries.
                node.note(Ring::Floods, unsuccessful(audit_entry(node, caller, &path), failure));
            })?;
        let entry = node.operations.find(&path)?;
        let subscription = (entry.kind == Kind::Subscription)
            .then(|| node.admission.take(caller, Resource::Subscription))
            .transpose()
            .map_err(|failure| refused(&path, failure))?;
        let turn = self.wait_for(Resource::Call).await?;
        let mut call = Call::authorise(node, caller, &path, entry.access)
            .map_err(|failure| refused(&path, failure))?;
        call.channel.clone_from(&self.channel);
        let call = match entry.try_shortcut(call, self.codec, input).await {
            ControlFlow::Break(answer) => return Ok((answer?, turn)),
            ControlFlow::Continue(call) => call,
        };

        // The handler runs to its end even if the caller goes away.
        let node = node.clone();
        let codec = self.codec;
        let input = input.to_vec();
        drop(frame);
        let handler = tokio::task::spawn_blocking(move || {
            let _upload = upload;
            Ok::<_, Failure>((node.operations.find(&path)?.run(call, codec, &input)?, turn))
        });
        let (answer, turn) = handler.await.map_err(|_| {
            Failure::new(rnshook_client::protocol::Code::Uncertain, "the handler panicked")
        })??;
        Ok((answer, subscription.unwrap_or(turn)))
    }

    async fn stream(
        &mut self,
        mut items: Items,
        mut read: impl AsyncRead + Unpin,
        mut reply: Reply,
    ) {
        // A reader may pause for up to a day, which ties up only its own flow-control window.
        reply.patience = Duration::from_secs(24 * 60 * 60);
        let codec = self.codec;
        let aborted = async {
            match read_frame(&mut read, 1024, Duration::MAX).await {
                // A JSON client may close its sending half straight after the request.
                Err(FrameError::Io(error))
                    if codec == Codec::Json
                        && error.kind() == std::io::ErrorKind::UnexpectedEof =>
                {
                    std::future::pending().await
                }
                _ => {}
            }
        };
        let ended = async {
            self.ended.wait_for(Option::is_some).await.ok().and_then(|failure| failure.clone())
        };
        tokio::pin!(aborted, ended);
        let last = loop {
            let item = tokio::select! {
                biased;
                failure = &mut ended => break failure.map_or(Event::Aborted, Event::Error),
                () = &mut aborted => break Event::Aborted,
                item = poll_fn(&mut items) => item,
            };
            match item {
                Some(Ok(output)) => tokio::select! {
                    biased;
                    sent = reply.send(Event::Responded { output: &output, last: false }) => if sent.is_err() { return },
                    _ = &mut ended => return,
                },
                Some(Err(failure)) => break Event::Error(failure),
                None => break Event::Completed,
            }
        };
        drop(items);
        reply.patience = PATIENCE;
        reply.finish(last).await;
    }
}

const PATIENCE: Duration = Duration::from_secs(30);
/// Only a module makes a request longer than this.
pub(crate) const SMALL_FRAME: usize = 64 << 10;
