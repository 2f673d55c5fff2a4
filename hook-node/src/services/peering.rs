//! The operations by which nodes peer with a ticket.

use std::sync::Arc;
use std::time::SystemTime;

use rnshook_client::make;
use rnshook_client::ops::{self, Done, PeerAdded, PeerLinked};
use rnshook_client::protocol::{Code, Failure};
use rnshook_control::{Call, Carrier};
use rnshook_ticket::{Authority, Scope};

use super::Services;
use super::operations::{Result, invalid, require_named};
use crate::interfaces::{Ferry, Passage};

impl Services {
    pub(super) fn link_peer(
        &self,
        call: &mut Call,
        input: ops::PeerLink,
    ) -> Result<(PeerLinked, Carrier)> {
        require_named(call, Scope::Peer)?;
        let holder = call.authority().zip(call.channel()).filter(|_| input.framing == "hdlc");
        let (authority, channel) = holder.ok_or_else(|| {
            invalid("this is for an IrohInterface, with a ticket and `framing` hdlc")
        })?;
        let passage = Arc::<Passage>::default();
        // The peer is named by the ticket's first grant, since a holder can make any number of
        // narrower tickets.
        passage.begin(authority.grants()[0].id(), &*channel, Some(authority.expires()));
        let seen = passage.seen();
        let is_banned = self.stack.driver.ask_blocking(move |reactor| {
            let bans = reactor.pipeline.bans();
            bans.refuses_named(&seen.far_end)
                || seen.address.is_some_and(|own| bans.refuses(own.ip()))
        });
        if is_banned? {
            return Err(Failure::new(Code::NotAllowed, "the node has banned this peer"));
        }

        self.stack.prepare_for_arrival()?;
        let dock = self.stack.harbour.dock();
        let dock = dock
            .ok_or_else(|| Failure::new(Code::Failed, "the node's interface for peers is off"))?;
        let socket = dock
            .land(&passage, false)
            .map_err(|error| Failure::new(Code::Busy, error.to_string()))?;
        let label = Some(authority.label()).filter(|own| !own.is_empty());
        let subject = format!("the peer {}", passage.seen().far_end);
        let subject = label.map_or(subject.clone(), |label| format!("{subject} ({label})"));
        let left = authority.expires().since(SystemTime::now().into());
        let ferry = Ferry { harbour: self.stack.harbour.clone(), passage, channel, subject };
        let carrier: Carrier = Box::new(|stream| Box::pin(ferry.run(stream, socket)));
        Ok((make!(PeerLinked { seconds_left: Some(left.as_secs()) }), carrier))
    }

    pub(super) fn add_peer(&self, call: &mut Call, input: ops::PeerAdd) -> Result<PeerAdded> {
        require_unconfined(call)?;
        let added = self.stack.add_peer(input)?;
        call.describe(&added.name);
        call.record_change();
        Ok(added)
    }

    pub(super) fn remove_peer(&self, call: &mut Call, input: ops::PeerRemove) -> Result<Done> {
        let name = rnshook_ticket::redact(&input.name);
        call.describe(&name);
        require_unconfined(call)?;
        self.stack.remove_peer(&name)?;
        call.record_change();
        Ok(Done::default())
    }
}

fn require_unconfined(call: &Call) -> Result<()> {
    let why = "the ticket is confined to some hooks, and this concerns the whole node";
    match call.authority().is_some_and(Authority::is_confined) {
        true => Err(Failure::new(Code::NotAllowed, why)),
        false => Ok(()),
    }
}
