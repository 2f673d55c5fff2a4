//! Letters that wait for members, and the answers to them. Each change is on disk before the hub
//! replies to the call that made it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rnshook_client::hub::ops::{self, HeldLetter, LetterPage, PAGE};
use rnshook_client::hub::{Answer, Envelope, Letter};
use rnshook_client::ops::Done;
use rnshook_client::protocol::{Bytes, Code};
use rnshook_ticket::{Pass, PublicKey, Timestamp};
use serde::{Deserialize, Serialize};

use crate::failure::{Result, of_disk, refuse, unreadable};
use crate::handlers::Caller;
use crate::hub::{Hub, lock, now};
use crate::store::{Batch, Store};

/// All about the letters but their bodies and answers, which stay on disk.
#[derive(Default)]
pub(crate) struct Mailroom {
    /// By the number of their arrival.
    letters: BTreeMap<u64, Held>,
    by_id: HashMap<String, u64>,
    by_node: HashMap<PublicKey, BTreeSet<u64>>,
    /// The total size of the stored bodies.
    bytes: u64,
}

#[derive(Clone)]
struct Held {
    number: u64,
    envelope: Envelope,
    stored: Stored,
}

#[derive(Clone, Serialize, Deserialize)]
struct Stored {
    envelope: Bytes,
    account: Account,
    stage: Stage,
}

/// Whose quota a letter counts against.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
enum Account {
    Admin(String),
    /// The pass of a ticket that the node has issued, shown by that ticket's own holder.
    Holder(String),
    /// A pass that many tickets share: all narrowed from one, or all of one admin key.
    Shared(String),
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Stage {
    Waiting,
    /// The node has fetched it, so it can no longer be withdrawn.
    Collected,
    Answered,
    Withdrawn,
    Expired,
}

impl Account {
    fn is_admin(&self) -> bool {
        matches!(self, Self::Admin(_))
    }
}

impl Held {
    fn has_body(&self) -> bool {
        matches!(self.stored.stage, Stage::Waiting | Stage::Collected)
    }

    /// Whether the letter is still offered to its node. A collected letter stays open past its
    /// expiry, as the node may still owe its answer.
    fn is_open(&self) -> bool {
        self.stored.stage == Stage::Collected || (self.has_body() && self.envelope.expires > now())
    }

    fn key(&self, kind: &str) -> String {
        key(kind, self.number)
    }
}

impl Mailroom {
    pub(crate) fn open(store: &Store) -> Result<Self> {
        let mut room = Self::default();
        for (number, stored) in store.scan::<Stored>("letter/")? {
            let number = u64::from_str_radix(&number, 16).map_err(of_disk)?;
            let envelope = Envelope::open(&stored.envelope).map_err(of_disk)?;
            room.insert(Held { number, envelope, stored });
        }
        Ok(room)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(crate) fn numbers_for(&self, node: &PublicKey) -> Vec<u64> {
        self.letters_for(node).map(|held| held.number).collect()
    }

    fn letters_for(&self, node: &PublicKey) -> impl Iterator<Item = &Held> + Clone {
        self.by_node.get(node).into_iter().flatten().filter_map(|number| self.letters.get(number))
    }

    fn find(&self, id: &str, is_callers: impl FnOnce(&Envelope) -> bool) -> Result<Held> {
        let held = self.by_id.get(id).and_then(|number| self.letters.get(number));
        match held.filter(|held| is_callers(&held.envelope)) {
            Some(held) => Ok(held.clone()),
            None => refuse(Code::NotFound, "the hub holds no such letter of yours"),
        }
    }

    /// Refuses a letter that there is no room for.
    fn check_quotas(&self, name: &str, new: &Held) -> Result<()> {
        let open = self.letters_for(&new.envelope.node).filter(|held| held.is_open());
        let check = |counts: &dyn Fn(&Account) -> bool, (letters, mebibytes), whose: &str| {
            let counted = open.clone().chain([new]).filter(|held| counts(&held.stored.account));
            let bytes: u64 = counted.clone().map(|held| held.envelope.len).sum();
            match counted.count() > letters || bytes > mebibytes << 20 {
                true => refuse(
                    Code::Busy,
                    format!(
                        "the mailbox of `{name}` is full: {whose} may have {letters} letters or {mebibytes} MiB waiting; withdraw some, or wait for the node"
                    ),
                ),
                false => Ok(()),
            }
        };
        check(&|account| *account == new.stored.account, SENDERS_QUOTA, "one sender")?;
        // Admins, and a ticket holder's first four short letters, are exempt from the node's quota,
        // so that other tickets' mail cannot keep out a revocation.
        let own = open.clone().filter(|held| held.stored.account == new.stored.account).count();
        match new.stored.account {
            Account::Admin(_) => Ok(()),
            Account::Holder(_) if new.envelope.len <= SHORT_LETTER && own < 4 => Ok(()),
            _ => check(&|account| !account.is_admin(), NODES_QUOTA, "all its tickets together"),
        }
    }

    /// The finished letters to discard when `new` is posted: the oldest beyond what is kept for its
    /// sender, and beyond what is kept for all of the node's tickets together.
    fn surplus(&self, new: &Held) -> Vec<u64> {
        let finished = self.letters_for(&new.envelope.node).filter(|held| !held.is_open());
        let beyond = |counts: &dyn Fn(&Account) -> bool, kept: usize| {
            let counted = finished.clone().filter(|held| counts(&held.stored.account));
            let mut numbers: Vec<_> = counted.map(|held| held.number).collect();
            numbers.truncate(numbers.len().saturating_sub(kept));
            numbers
        };
        let of_sender = beyond(&|account| *account == new.stored.account, FINISHED_KEPT);
        [of_sender, beyond(&|account| !account.is_admin(), 4 * FINISHED_KEPT)].concat()
    }

    fn insert(&mut self, held: Held) {
        self.take(held.number);
        self.bytes += if held.has_body() { held.envelope.len } else { 0 };
        self.by_id.insert(held.envelope.id().to_string(), held.number);
        self.by_node.entry(held.envelope.node).or_default().insert(held.number);
        self.letters.insert(held.number, held);
    }

    fn take(&mut self, number: u64) {
        let Some(held) = self.letters.remove(&number) else { return };
        self.bytes -= if held.has_body() { held.envelope.len } else { 0 };
        self.by_id.remove(&held.envelope.id().to_string());
        let numbers = self.by_node.entry(held.envelope.node).or_default();
        numbers.remove(&number);
        if numbers.is_empty() {
            self.by_node.remove(&held.envelope.node);
        }
    }
}

impl Hub {
    pub(crate) fn post(&self, caller: Caller, input: ops::MailPost) -> Result<Done> {
        let is_sound = |own: &Envelope| own.sender == caller.key && own.holds(&input.body);
        let envelope = Envelope::open(&input.envelope).ok().filter(is_sound);
        let envelope = envelope.ok_or_else(|| unreadable("the letter"))?;
        if !(now() + 1..=now() + Letter::MAX_LIFE.as_secs() + DAY).contains(&envelope.expires) {
            let time = Timestamp::from_secs(now());
            let why = "the letter has expired, or lasts for more than 30 days";
            return refuse(Code::Invalid, format!("{why}; the hub's time is {time}"));
        }

        let _turn = lock(&self.changing);
        let seat = lock(&self.registry).seat_of(&envelope.node).cloned();
        let pass = Pass(input.pass[..].try_into().unwrap_or_default());
        let (seat, account) = match seat {
            Some(seat) if caller.is_admin => (seat, Account::Admin(caller.key.to_string())),
            Some(seat) if seat.takes_mail_with(pass.with_holder(&caller.key)) => {
                (seat, Account::Holder(pass.to_string()))
            }
            Some(seat) if seat.takes_mail_with(pass) => (seat, Account::Shared(pass.to_string())),
            None if caller.is_admin => return refuse(Code::NotFound, "the node is not a member"),
            _ => {
                return refuse(
                    Code::NotAllowed,
                    "the node has not told the hub that this ticket is valid",
                );
            }
        };
        // Half of the space is kept for admins, and they can always leave a short letter.
        let kept = if caller.is_admin { 0 } else { self.space / 2 };
        let is_exempt = caller.is_admin && envelope.len <= SHORT_LETTER;
        if !is_exempt && self.free_space().saturating_sub(kept) < envelope.len {
            return refuse(
                Code::Busy,
                "the hub has no room left; its operator can raise `--space`",
            );
        }

        let room = lock(&self.mail);
        if room.by_id.contains_key(&envelope.id().to_string()) {
            return Ok(Done::default());
        }
        let number = room.letters.last_key_value().map_or(0, |(last, _)| last + 1);
        let stored = Stored { envelope: input.envelope, account, stage: Stage::Waiting };
        let held = Held { number, envelope, stored };
        room.check_quotas(&seat.offer.name, &held)?;
        let oldest = room.surplus(&held);
        drop(room);

        let mut batch = Batch::default();
        batch.put(held.key("letter"), &held.stored).put(held.key("body"), &input.body);
        self.discard_letters(&oldest, &mut batch)?;
        lock(&self.mail).insert(held);
        seat.bell.send_replace(());
        Ok(Done::default())
    }

    pub(crate) fn list_letters(&self, caller: Caller, input: ops::MailList) -> Result<LetterPage> {
        let node = input.node.map(|id| id.parse().map_err(|_| unreadable("the node's id")));
        let is_listed = |held: &&Held| {
            (caller.is_admin || held.envelope.sender == caller.key)
                && input.after.is_none_or(|after| held.number > after)
        };
        let room = lock(&self.mail);
        let page: Vec<_> = match node.transpose()? {
            Some(node) => room.letters_for(&node).filter(is_listed).take(PAGE).cloned().collect(),
            None => room.letters.values().filter(is_listed).take(PAGE).cloned().collect(),
        };
        drop(room);
        let describe = |held: &Held| {
            Ok(make!(HeldLetter {
                envelope: held.stored.envelope.clone(),
                collected: matches!(held.stored.stage, Stage::Collected | Stage::Answered),
                withdrawn: held.stored.stage == Stage::Withdrawn,
                answer: self.store.get(&held.key("answer"))?.unwrap_or_default(),
            }))
        };
        let letters = page.iter().map(describe).collect::<Result<_>>()?;
        Ok(make!(LetterPage { letters, next: page.get(PAGE - 1).map(|held| held.number) }))
    }

    pub(crate) fn withdraw(&self, caller: Caller, input: ops::MailWithdraw) -> Result<Done> {
        let _turn = lock(&self.changing);
        let is_callers = |envelope: &Envelope| caller.is_admin || envelope.sender == caller.key;
        let held = lock(&self.mail).find(&input.id, is_callers)?;
        if held.envelope.sender != caller.key
            && let Some(seat) = lock(&self.registry).seat_of(&held.envelope.node)
        {
            self.check_inviter(&caller.key, seat)?;
        }
        match held.stored.stage {
            Stage::Collected | Stage::Answered => {
                refuse(Code::Failed, "it is too late, as the node has already collected the letter")
            }
            _ => self.advance(held, Stage::Withdrawn, Batch::default()),
        }
    }

    pub(crate) fn waiting_for(&self, node: &PublicKey) -> Vec<Bytes> {
        let room = lock(&self.mail);
        let open = room.letters_for(node).filter(|held| held.is_open());
        let mut open: Vec<_> = open.collect();
        // A node reads only the start of a very long list, so admins' letters go first.
        open.sort_by_key(|held| !held.stored.account.is_admin());
        open.into_iter().map(|held| held.stored.envelope.clone()).collect()
    }

    pub(crate) fn collect(&self, caller: Caller, input: ops::MailCollect) -> Result<Bytes> {
        let _turn = lock(&self.changing);
        let mut held = self.open_letter(caller, &input.id)?;
        let body = self.store.get(&held.key("body"))?.unwrap_or_default();
        if held.stored.stage == Stage::Waiting
            && self.advance(held.clone(), Stage::Collected, Batch::default()).is_err()
        {
            // The letter may be a revocation, so it is handed over even if the disk is full. The
            // new stage is then kept in memory only.
            held.stored.stage = Stage::Collected;
            lock(&self.mail).insert(held);
        }
        Ok(body)
    }

    pub(crate) fn take_answer(&self, caller: Caller, input: ops::MailAnswer) -> Result<Done> {
        if input.answer.len() > Answer::MAX_LEN {
            return refuse(Code::Invalid, "an answer has at most 8 KiB");
        }
        let _turn = lock(&self.changing);
        let held = self.open_letter(caller, &input.id)?;
        let mut batch = Batch::default();
        batch.put(held.key("answer"), &input.answer);
        self.advance(held, if input.deferred { Stage::Waiting } else { Stage::Answered }, batch)
    }

    /// Drops the bodies of letters that have expired, and a week later all else of them.
    pub(crate) fn forget_old_letters(&self) -> Result<()> {
        let _turn = lock(&self.changing);
        let room = lock(&self.mail);
        let expired = room.letters.values().filter(|held| held.envelope.expires <= now());
        let (old, recent): (Vec<_>, Vec<_>) =
            expired.cloned().partition(|held| held.envelope.expires + 7 * DAY < now());
        drop(room);
        for held in recent.into_iter().filter(|held| held.stored.stage == Stage::Waiting) {
            self.advance(held, Stage::Expired, Batch::default())?;
        }
        let old: Vec<_> = old.iter().map(|held| held.number).collect();
        self.discard_letters(&old, &mut Batch::default())
    }

    /// Deletes these letters in one commit with `batch`. The caller holds `changing`.
    pub(crate) fn discard_letters(&self, numbers: &[u64], batch: &mut Batch) -> Result<()> {
        for number in numbers {
            for kind in ["letter", "body", "answer"] {
                batch.delete(key(kind, *number));
            }
        }
        self.store.commit(batch)?;
        let mut room = lock(&self.mail);
        numbers.iter().for_each(|number| room.take(*number));
        Ok(())
    }

    fn open_letter(&self, node: Caller, id: &str) -> Result<Held> {
        let held = lock(&self.mail).find(id, |envelope| envelope.node == node.key)?;
        if held.is_open() { Ok(held) } else { refuse(Code::NotFound, "the letter no longer waits") }
    }

    fn advance(&self, mut held: Held, stage: Stage, mut batch: Batch) -> Result<Done> {
        held.stored.stage = stage;
        batch.put(held.key("letter"), &held.stored);
        if !held.has_body() {
            batch.delete(held.key("body"));
        }
        self.store.commit(&batch)?;
        lock(&self.mail).insert(held);
        Ok(Done::default())
    }
}

fn key(kind: &str, number: u64) -> String {
    format!("{kind}/{number:016x}")
}

/// Letters and mebibytes that may wait for one node.
const SENDERS_QUOTA: (usize, u64) = (64, 16);
const NODES_QUOTA: (usize, u64) = (256, 64);
/// How many finished letters are kept for one node and sender.
const FINISHED_KEPT: usize = 128;
/// In bytes: enough for a revocation.
const SHORT_LETTER: u64 = 4096;
const DAY: u64 = 24 * 60 * 60;
