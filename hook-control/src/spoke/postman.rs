//! Collects the letters from all hubs, and hands them to the node in their order.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use n0_future::future::now_or_never;
use rnshook_client::hub::{Answer, Envelope, LetterId, Outcome, ops};
use rnshook_client::protocol::{Code, Operation};
use rnshook_client::{Client, Error};
use rnshook_ticket::PublicKey;
use tokio::time::timeout;

use super::Spoke;
use super::delivery::{self, Opened};
use super::link::Standing;
use super::receipts::Receipts;
use crate::node_state::NodeState;
use crate::state::lock;

/// It never returns, unless what the node remembers of earlier mail cannot be read.
pub(super) async fn run(node: Arc<NodeState>, spoke: Arc<Spoke>) {
    let own = node.clone();
    let receipts = match tokio::task::spawn_blocking(move || Receipts::open(&own.store)).await {
        Ok(Ok(receipts)) => Arc::new(Mutex::new(receipts)),
        Ok(Err(failure)) => return tracing::error!("the node takes no mail, as {failure}"),
        Err(_) => return,
    };
    // Wait briefly for all hubs, so that a revocation at one is carried out before the letters at
    // another.
    for link in &spoke.links {
        let mut standing = link.standing.subscribe();
        let tried = standing.wait_for(|own| !matches!(own, Standing::Connecting));
        let _ = tokio::time::timeout_at(spoke.started + WAIT_FOR_ALL_HUBS, tried).await;
    }
    let mut retry = FIRST_RETRY;
    loop {
        let is_finished = Round::new(&node, &spoke, &receipts).run().await;
        // The pause stops a hub from keeping the node busy with notifications.
        tokio::time::sleep(Duration::from_millis(100)).await;
        if is_finished {
            retry = FIRST_RETRY;
            spoke.bell.notified().await;
        } else {
            let _ = timeout(retry, spoke.bell.notified()).await;
            retry = LAST_RETRY.min(2 * retry);
        }
    }
}

/// One pass through all letters that wait at the hubs.
struct Round<'a> {
    node: &'a Arc<NodeState>,
    spoke: &'a Spoke,
    receipts: &'a Arc<Mutex<Receipts>>,
    hubs: Vec<Office>,
    /// The letters still to handle, in the order in which they were written.
    pile: BTreeMap<(u64, LetterId), Waiting>,
    handled: HashSet<LetterId>,
    /// Senders with a letter that could not be handled yet. Their later letters must wait too.
    held_up: HashSet<PublicKey>,
    has_lost_answers: bool,
}

struct Office {
    client: Client,
    /// How much longer this hub may keep the node waiting in this round.
    allowance: Duration,
    has_failed: bool,
    /// How many letters it has added to the pile.
    letters: usize,
}

struct Waiting {
    envelope: Envelope,
    /// The hubs that have the letter, as indexes into [`Round::hubs`].
    hubs: Vec<usize>,
    /// Its position in the list of the hub that first named it.
    arrival: usize,
    may_be_revocation: bool,
    /// The body, if it is short and has been fetched already.
    body: Option<Vec<u8>>,
}

enum Fetched {
    Body(Vec<u8>),
    Withdrawn,
    Missing,
}

impl<'a> Round<'a> {
    fn new(node: &'a Arc<NodeState>, spoke: &'a Spoke, receipts: &'a Arc<Mutex<Receipts>>) -> Self {
        let office =
            |(_, client)| Office { client, allowance: ALLOWANCE, has_failed: false, letters: 0 };
        let hubs = spoke.joined().map(office).collect();
        let (pile, handled, held_up) = Default::default();
        Self { node, spoke, receipts, hubs, pile, handled, held_up, has_lost_answers: false }
    }

    /// Returns whether nothing is left to try again.
    async fn run(mut self) -> bool {
        self.gather().await;
        self.deliver_revocations().await;
        if self.hubs.iter().any(|hub| !hub.has_failed) {
            self.spoke.has_read_revocations.send_replace(true);
        }
        let _ = self.node.is_mail_held.subscribe().wait_for(|is_held| !is_held).await;
        let mut has_rung = false;
        while let Some((_, letter)) = self.pile.pop_first() {
            self.deliver_in_turn(letter).await;
            if now_or_never(self.spoke.bell.notified()).is_some() {
                has_rung = true;
                self.gather().await;
                self.deliver_revocations().await;
            }
        }
        if has_rung {
            // The notification may have come from a hub that joined after this round began, so ask
            // for another round.
            self.spoke.bell.notify_one();
        }
        self.held_up.is_empty()
            && !self.has_lost_answers
            && self.hubs.iter().all(|hub| !hub.has_failed)
    }

    async fn gather(&mut self) {
        for hub in 0..self.hubs.len() {
            let listed = self.ask(hub, ops::MailWaiting::default(), 0).await.unwrap_or_default();
            for bytes in listed.iter().take(MOST_LETTERS) {
                match Envelope::open(bytes).ok().filter(|own| own.node == self.node.key.public()) {
                    Some(envelope) => self.add(hub, envelope),
                    None => {
                        tracing::debug!("a hub has offered a letter that is forged, or another's")
                    }
                }
                tokio::task::yield_now().await;
            }
        }
    }

    fn add(&mut self, hub: usize, envelope: Envelope) {
        let id = envelope.id();
        if self.handled.contains(&id) || self.hubs[hub].letters == MOST_LETTERS {
            return;
        }
        let waiting = self.pile.entry((envelope.number, id)).or_insert_with(|| Waiting {
            may_be_revocation: envelope.len <= LONGEST_REVOCATION,
            arrival: self.hubs[hub].letters,
            envelope,
            hubs: Vec::new(),
            body: None,
        });
        if !waiting.hubs.contains(&hub) {
            waiting.hubs.push(hub);
            self.hubs[hub].letters += 1;
        }
    }

    /// Carries out revocations ahead of other letters. Hubs cannot read letters, so the node opens
    /// each that is short enough to be a revocation.
    ///
    /// Two tickets may revoke each other, and a sender can give a letter any date. So admin keys
    /// come first, and then the senders in the order in which they came to the hub.
    async fn deliver_revocations(&mut self) {
        let unseen = self.pile.extract_if(.., |_, letter| letter.may_be_revocation);
        let mut unseen: Vec<_> = unseen.collect();
        let mut arrivals = HashMap::new();
        for (_, letter) in &unseen {
            let first = arrivals.entry(letter.envelope.sender).or_insert(letter.arrival);
            *first = letter.arrival.min(*first);
        }
        unseen.sort_by_cached_key(|(_, letter)| {
            let sender = &letter.envelope.sender;
            (!self.node.ledger.read(|book| book.trusts(sender)), arrivals.get(sender).copied())
        });
        for (place, mut letter) in unseen {
            letter.may_be_revocation = false;
            if let Fetched::Body(body) = self.fetch(&mut letter).await {
                let opened = Opened::new(self.node, &letter.envelope, &body);
                if opened.is_ok_and(|opened| opened.is_revocation()) {
                    self.deliver(&letter, body).await;
                    continue;
                }
                letter.body = Some(body).filter(|body| body.len() <= LONGEST_KEPT);
            }
            self.pile.insert(place, letter);
        }
    }

    async fn deliver_in_turn(&mut self, mut letter: Waiting) {
        self.handled.insert(letter.envelope.id());
        if lock(self.receipts).has(&letter.envelope) {
            // The letter has been handled before, so only its stored answer is sent again.
            return self.deliver(&letter, Vec::new()).await;
        } else if self.held_up.contains(&letter.envelope.sender) {
            let why = "it waits for an earlier letter of its sender";
            return self
                .answer(&letter, &delivery::answer(self.node, Outcome::Deferred, why))
                .await;
        }
        match self.fetch(&mut letter).await {
            Fetched::Body(body) => self.deliver(&letter, body).await,
            Fetched::Withdrawn => {}
            Fetched::Missing => drop(self.held_up.insert(letter.envelope.sender)),
        }
    }

    async fn deliver(&mut self, letter: &Waiting, body: Vec<u8>) {
        self.handled.insert(letter.envelope.id());
        let node = self.node.clone();
        let receipts = self.receipts.clone();
        let envelope = letter.envelope.clone();
        let work = move || delivery::deliver(&node, &mut lock(&receipts), &envelope, &body);
        let answer = tokio::task::spawn_blocking(work).await;
        let answer = answer.unwrap_or_else(|_| {
            delivery::answer(self.node, Outcome::Uncertain, "the handler panicked")
        });
        if answer.outcome == Outcome::Deferred {
            self.held_up.insert(letter.envelope.sender);
        }
        self.answer(letter, &answer).await;
    }

    /// Fetches a letter's body. Every hub that has the letter is asked, so that none of them still
    /// lets it be withdrawn.
    async fn fetch(&mut self, letter: &mut Waiting) -> Fetched {
        // A hub that has failed may hold a revocation that the node has not seen. So a body fetched
        // earlier is used only if one of the letter's hubs still works.
        let has_sound_hub = letter.hubs.iter().any(|hub| !self.hubs[*hub].has_failed);
        if let Some(body) = letter.body.take().filter(|_| has_sound_hub) {
            return Fetched::Body(body);
        }
        let mut fetched = Fetched::Missing;
        for hub in &letter.hubs {
            let input = make!(ops::MailCollect { id: letter.envelope.id().to_string() });
            match self.ask(*hub, input, letter.envelope.len).await {
                Ok(body) if letter.envelope.holds(&body) => fetched = Fetched::Body(body.0),
                Ok(_) => tracing::warn!("a hub has altered the letter {}", letter.envelope.id()),
                Err(Code::NotFound) if matches!(fetched, Fetched::Missing) => {
                    fetched = Fetched::Withdrawn
                }
                Err(_) => {}
            }
        }
        fetched
    }

    /// An answer that is lost is given again, since the hub then offers the letter again.
    async fn answer(&mut self, letter: &Waiting, answer: &Answer) {
        let Ok(sealed) = answer.seal(&self.node.key, &letter.envelope) else { return };
        let input = make!(ops::MailAnswer {
            id: letter.envelope.id().to_string(),
            answer: sealed.into(),
            deferred: answer.outcome == Outcome::Deferred,
        });
        for hub in &letter.hubs {
            self.has_lost_answers |= self.ask(*hub, input.clone(), 0).await == Err(Code::Failed);
        }
    }

    /// Calls a hub. `bytes` is the expected length of the reply, and extends the timeout. A hub
    /// that has used up its allowance counts as failed, so that it cannot delay the others further.
    async fn ask<O: Operation>(
        &mut self,
        hub: usize,
        input: O,
        bytes: u64,
    ) -> Result<O::Output, Code> {
        let hub = &mut self.hubs[hub];
        let is_answer = O::PATH == ops::MailAnswer::PATH;
        hub.has_failed |= hub.allowance.is_zero() && !is_answer;
        if hub.has_failed {
            return Err(Code::Failed);
        }
        let began = Instant::now();
        let patience = PATIENCE + Duration::from_secs(bytes / SLOWEST_DOWNLOAD);
        let result = timeout(patience, hub.client.call(input)).await;
        hub.allowance = hub.allowance.saturating_sub(began.elapsed());
        match result {
            Ok(Ok(output)) => return Ok(output),
            Ok(Err(Error::Failed(own))) if own.code == Code::NotFound => return Err(own.code),
            // A hub whose disk is full can take no answer, and still hands letters over.
            Ok(Err(Error::Failed(_))) if is_answer && !hub.allowance.is_zero() => {}
            _ => hub.has_failed = true,
        }
        Err(Code::Failed)
    }
}

const WAIT_FOR_ALL_HUBS: Duration = Duration::from_secs(3);
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LAST_RETRY: Duration = Duration::from_secs(5 * 60);
const ALLOWANCE: Duration = Duration::from_secs(5 * 60);
const PATIENCE: Duration = Duration::from_secs(20);
/// In bytes a second.
const SLOWEST_DOWNLOAD: u64 = 8 << 10;
/// From one hub in one round: far more than its quotas allow.
const MOST_LETTERS: usize = 2048;
/// Room for the longest chain of grants.
const LONGEST_REVOCATION: u64 = 16 << 10;
const LONGEST_KEPT: usize = 2 << 10;
