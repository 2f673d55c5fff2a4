//! Carrying out the choice of peers: calling, taking callers, and hanging up.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use n0_future::task::AbortOnDropHandle;
use rnshook_client::transport::{Channel, Quic, Stream};
use rnshook_ticket::PublicKey;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;

use super::choice::{Chooser, Id, Sighting, Step, Subnet};
use super::directory::Listing;
use super::greeting::{Answer, Purpose, WELCOME, subnet_of};
use super::{GroupPeer, Membership, now};
use crate::state::lock;

pub(super) struct Links {
    chooser: Chooser,
    /// The listings of the members that the chooser knows.
    listings: BTreeMap<Id, Listing>,
    /// Those of them that refused the node's latest call, and have not become peers since.
    refusing: BTreeSet<Id>,
    /// One for each of the chooser's links. Dropping it hangs up.
    tasks: BTreeMap<Id, AbortOnDropHandle<()>>,
    is_closed: bool,
}

impl Links {
    pub(super) fn new(chooser: Chooser) -> Self {
        Self {
            chooser,
            listings: BTreeMap::new(),
            refusing: BTreeSet::new(),
            tasks: BTreeMap::new(),
            is_closed: false,
        }
    }

    pub(super) fn known(&self) -> usize {
        self.listings.len()
    }

    pub(super) fn refusing(&self) -> usize {
        self.refusing.len()
    }

    fn note_answer(&mut self, id: Id, answer: Option<&Answer>) {
        match answer {
            Some(Answer::Refusal) => self.refusing.insert(id),
            _ => self.refusing.remove(&id),
        };
    }

    pub(super) fn wanted(&self) -> usize {
        self.chooser.wanted()
    }

    /// Peers, and calls that are under way.
    pub(super) fn linked(&self) -> usize {
        self.tasks.len()
    }

    pub(super) fn close(&mut self) {
        self.is_closed = true;
        self.tasks.clear();
    }
}

impl Membership {
    pub(super) fn see(&self, subnet: Subnet, listing: Listing) {
        if !self.has_worked(&listing.id, listing.nonce) {
            return;
        }
        let id = *listing.id.as_bytes();
        let is_root = listing.is_root;
        let lasts = Duration::from_secs(listing.expires.saturating_sub(now().as_secs()));
        let mut links = lock(&self.links);
        links.chooser.see(Sighting { id, subnet, is_root, lasts }, self.started.elapsed());
        links.listings.insert(id, listing);
    }

    /// Calls and hangs up as the chooser decides. It never returns.
    pub(super) async fn keep_links(self: Arc<Self>) {
        loop {
            self.tend();
            let is_alone = lock(&self.links).linked() == 0;
            let pause = Duration::from_secs(if is_alone { 5 } else { 20 });
            let _ = timeout(pause, self.news.notified()).await;
        }
    }

    fn tend(self: &Arc<Self>) {
        let mut links = lock(&self.links);
        let Links { chooser, listings, refusing, tasks, is_closed: false } = &mut *links else {
            return;
        };
        for step in chooser.decide(self.started.elapsed()) {
            match step {
                Step::HangUp(id) => drop(tasks.remove(&id)),
                Step::Call(id) => {
                    let calling = self.clone().call_and_stay(listings.get(&id).cloned());
                    tasks.insert(id, self.run_link(id, calling));
                }
            }
        }
        listings.retain(|id, _| chooser.knows(id));
        refusing.retain(|id| chooser.knows(id));
    }

    async fn call_and_stay(self: Arc<Self>, member: Option<Listing>) -> Option<()> {
        let member = member?;
        let calling = timeout(TIME_TO_CALL, self.call(&member, Purpose::Peering));
        let answer = calling.await.ok().flatten();
        lock(&self.links).note_answer(*member.id.as_bytes(), answer.as_ref());
        let Answer::Welcome { channel, stream, round_trip } = answer? else { return None };
        let seen = subnet_of(&channel).await;
        lock(&self.links).chooser.connected(member.id.as_bytes(), seen, round_trip).then_some(())?;
        self.stay(member.id, channel, stream, true).await
    }

    pub(super) fn take_caller(
        self: &Arc<Self>,
        id: PublicKey,
        subnet: Subnet,
        channel: Quic,
        mut stream: Stream,
    ) {
        let mut links = lock(&self.links);
        let Links { chooser, refusing, tasks, is_closed: false, .. } = &mut *links else { return };
        let Some(steps) = chooser.admit(*id.as_bytes(), subnet, self.started.elapsed()) else {
            return;
        };
        refusing.remove(id.as_bytes());
        tasks.retain(|own, _| !steps.contains(&Step::HangUp(*own)));
        let own = self.clone();
        let staying = async move {
            stream.1.write_u8(WELCOME).await.ok()?;
            own.stay(id, channel, stream, false).await
        };
        tasks.insert(*id.as_bytes(), self.run_link(*id.as_bytes(), staying));
    }

    async fn stay(
        &self,
        id: PublicKey,
        channel: Quic,
        stream: Stream,
        is_called: bool,
    ) -> Option<()> {
        channel.admit();
        (self.carry)(GroupPeer { id, channel: Arc::new(channel), stream, is_called }).await;
        Some(())
    }

    fn run_link(
        self: &Arc<Self>,
        id: Id,
        link: impl Future<Output = Option<()>> + Send + 'static,
    ) -> AbortOnDropHandle<()> {
        let own = self.clone();
        AbortOnDropHandle::new(tokio::spawn(async move {
            link.await;
            let mut links = lock(&own.links);
            // A newer link to the same member may have just replaced this one, and must stay.
            if links
                .tasks
                .get(&id)
                .is_some_and(|task| task.abort_handle().id() == tokio::task::id())
            {
                links.chooser.ended(&id, own.started.elapsed());
                links.tasks.remove(&id);
                own.news.notify_one();
            }
        }))
    }
}

const TIME_TO_CALL: Duration = Duration::from_secs(12);
