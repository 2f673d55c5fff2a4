//! One connection: a stranger until it shows a ticket, and served until that ticket ends.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use rnshook_client::ops::{NodeInfo, SessionOpen};
use rnshook_client::protocol::{Codec, Event, Failure, Operation, read_frame};
use rnshook_client::transport::Channel;
use rnshook_ticket::{Authority, Refusal};
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;

use super::admission::{Held, Resource};
use super::stream::{Line, Reply};
use crate::Control;
use crate::call::{audit_entry, unsuccessful};
use crate::caller::Caller;
use crate::failure::{Result, not_allowed};
use crate::node_state::NodeState;
use crate::state::{Batch, Ring};

impl Control {
    /// Serves a connection of another transport, once `handshake` has made it. Until it has shown
    /// a ticket it counts as a stranger's, and may be dropped at any time.
    pub fn serve_channel<C: Channel>(
        &self,
        handshake: impl Future<Output = Option<(C, Codec)>> + Send + 'static,
    ) {
        self.serve_from(None, handshake);
    }

    /// As [`Self::serve_channel`], for a caller whose address is known to be its own.
    pub(super) fn serve_from<C: Channel>(
        &self,
        source: Option<IpAddr>,
        handshake: impl Future<Output = Option<(C, Codec)>> + Send + 'static,
    ) {
        let node = self.0.clone();
        let displaced = self.0.admission.enter::<C>(source);
        self.0.spawn(async move {
            let stranger = async {
                let (channel, codec) = handshake.await?;
                if let Some(spoke) = node.spoke.get() {
                    spoke.wait_for_revocations().await;
                }
                let admitted =
                    timeout(STRANGER_TIME + channel.slowness(), admit(&node, &channel, codec))
                        .await;
                Some((admitted.ok()??, channel, codec))
            };
            let admitted = tokio::select! {
                admitted = stranger => admitted,
                _ = displaced => None,
            };
            if let Some(((caller, _held), channel, codec)) = admitted {
                serve(node, caller, Arc::new(channel), codec).await;
            }
        });
    }
}

/// Answers the first call, which must show a ticket.
async fn admit(
    node: &Arc<NodeState>,
    channel: &impl Channel,
    codec: Codec,
) -> Option<(Caller, Held)> {
    let (mut read, write) = channel.stream().await.ok()?;
    let patience = STRANGER_TIME + channel.slowness();
    let mut reply = Reply { write, codec, id: String::new(), patience };
    let frame = read_frame(&mut read, STRANGER_BYTES, patience).await.ok()?;
    let hello = codec.decode(&frame).ok().and_then(|(id, event)| {
        reply.id = id;
        match event {
            Event::Requested { operation, input } if operation == SessionOpen::PATH => {
                codec.decode_body(input).ok()
            }
            _ => None,
        }
    });
    let binding = hello.as_ref().and_then(|hello: &SessionOpen| match hello.bound_to_endpoint {
        true => channel.peer_key(),
        false => channel.binding().ok(),
    });
    let worker = node.clone();
    let judged =
        tokio::task::spawn_blocking(move || judge(&worker, hello.zip(binding))).await.ok()?;
    match judged {
        Ok((caller, held)) => {
            channel.admit();
            let info = node.about(&caller);
            let info = match channel.is_terse() {
                true => codec.encode_body(&terse(&info)?).ok()?,
                false => codec.encode_body(&info).ok()?,
            };
            reply.finish(Event::Responded { output: &info, last: true }).await;
            Some((caller, held))
        }
        Err(failure) => {
            reply.finish(Event::Error(failure)).await;
            // Closing first could lose the answer, so the client gets time to close.
            let _ = channel.stream().await;
            None
        }
    }
}

/// The node's info for a slow link: without the id, the hubs, and fields at their defaults.
fn terse(info: &NodeInfo) -> Option<serde_json::Value> {
    let mut fields = serde_json::to_value(info).ok()?;
    fields.as_object_mut()?.retain(|name, value| match name.as_str() {
        "id" => false,
        "hubs" => false,
        "clock_ahead" => *value != 0,
        _ => !value.is_null(),
    });
    Some(fields)
}

fn judge(node: &NodeState, hello: Option<(SessionOpen, [u8; 32])>) -> Result<(Caller, Held)> {
    let refuse = |caller: Option<&Caller>, ring, failure: Failure| {
        let mut entry = audit_entry(node, caller.unwrap_or(&Caller::Node), SessionOpen::PATH);
        if caller.is_none() {
            entry.by = "stranger".into();
        }
        node.note(ring, unsuccessful(entry, &failure));
        failure
    };
    let verified = hello
        .ok_or_else(|| not_allowed("the first call must be /session/open, with a ticket"))
        .and_then(|(hello, binding)| {
            let trusts = |key: &_| node.ledger.read(|book| book.trusts(key));
            Authority::verify(&hello.ticket, &node.key.public(), &binding, trusts)
                .map_err(not_allowed)
        });
    let authority = Arc::new(verified.map_err(|failure| refuse(None, Ring::Strangers, failure))?);
    let caller = Caller::Ticket(authority.clone());
    node.check(&caller).map_err(|failure| {
        remember_expiry(node, &authority);
        refuse(Some(&caller), Ring::Ended, failure)
    })?;
    let held = node
        .admission
        .count_request(&authority)
        .and_then(|()| node.admission.take(&caller, Resource::Connection));
    let held = held.map_err(|failure| refuse(Some(&caller), Ring::Floods, failure))?;
    record_ticket(node, &authority);
    Ok((caller, held))
}

/// Notes a valid ticket that the node has not seen before.
pub(crate) fn record_ticket(node: &NodeState, authority: &Authority) {
    if node.ledger.read(|book| book.knows(authority.grants())) {
        return;
    }
    let issuer = Some(authority.issuer()).filter(|issuer| **issuer != node.key.public());
    let record = node.ledger.edit(
        |edit| edit.record(authority.grants(), issuer, authority.issued()),
        |batch, ()| node.commit(batch, None),
    );
    // An unrecorded ticket still works, unless it counts uses: then each call is refused.
    if let Err(failure) = record {
        tracing::debug!("ticket {} was not recorded: {failure}", authority.id());
    }
    node.chores.notify_one();
}

async fn serve(node: Arc<NodeState>, caller: Caller, channel: Arc<dyn Channel>, codec: Codec) {
    let (end, ended) = watch::channel(None);
    let line = Line {
        node: node.clone(),
        caller: caller.clone(),
        codec,
        ended,
        slowness: channel.slowness(),
        channel: Some(Arc::downgrade(&channel)),
    };
    let calls = async {
        // The transport's limit on streams is not enough: it stops counting a stream that the
        // caller has reset, while that stream's call may still be waiting here.
        let places = Arc::new(Semaphore::new(MOST_CALLS));
        while let Ok(place) = places.clone().acquire_owned().await
            && let Ok(stream) = channel.stream().await
        {
            let call = line.clone().serve(stream);
            node.spawn(async move {
                let _place = place;
                call.await
            });
        }
    };
    let lifetime = async {
        let failure = ticket_ends(&node, &caller).await;
        end.send_replace(Some(failure.clone()));
        if let Caller::Ticket(authority) = caller.clone() {
            let worker = node.clone();
            tokio::task::spawn_blocking(move || remember_expiry(&worker, &authority));
        }
        // New calls are refused already. The pause lets earlier calls send their answers.
        tokio::time::sleep(Duration::from_secs(1) + channel.slowness()).await;
        channel.close(Some(&failure.message)).await;
    };
    tokio::select! {
        () = calls => {}
        () = lifetime => {}
    }
}

async fn ticket_ends(node: &NodeState, caller: &Caller) -> Failure {
    let mut changed = node.ledger.changed.subscribe();
    loop {
        if let Err(failure) = node.check(caller) {
            return failure;
        }
        // The system's clock may jump, so no sleep is long.
        let left = caller
            .authority()
            .map_or(Duration::MAX, |authority| node.clock.until(authority.expires()));
        let _ = timeout(left.min(Duration::from_secs(5)), changed.changed()).await;
    }
}

/// Once a ticket has been found expired, no restart with an earlier clock may accept it.
fn remember_expiry(node: &NodeState, authority: &Authority) {
    if matches!(authority.check_time(node.clock.now()), Err(Refusal::Expired { at, .. }) if node.clock.may_forget(at))
    {
        node.commit_or_warn(&mut Batch::default());
    }
}

const MOST_CALLS: usize = 128;
pub(super) const STRANGER_TIME: Duration = Duration::from_secs(5);
/// Room for the longest chain of grants, in base64.
pub(super) const STRANGER_BYTES: usize = 16 << 10;
