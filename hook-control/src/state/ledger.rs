//! What the node knows of tickets: which it issued, what they have spent, which are revoked, and
//! which admin keys it trusts.
//!
//! A ticket that the node issued is valid only while the ledger holds it. So losing a record can
//! end a ticket, but never bring one back.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use rnshook_client::ops::{KeyInfo, TicketInfo};
use rnshook_ticket::{Authority, Grant, PublicKey, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::{Batch, Store, lock};
use crate::failure::{Result, busy, invalid, not_allowed, not_found, quoted};

pub(crate) struct Ledger {
    node: PublicKey,
    /// Held only for moments, never across a write.
    book: Mutex<Book>,
    /// Held from reading the book for a change until the change is in it.
    editing: Mutex<()>,
    /// Fires when a ticket may have ended.
    pub(crate) changed: watch::Sender<()>,
}

#[derive(Default)]
pub(crate) struct Book {
    tickets: BTreeMap<String, Record>,
    keys: BTreeMap<String, KeyInfo>,
    marks: Marks,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Record {
    #[serde(flatten)]
    info: TicketInfo,
    /// The first grant of its chain. Empty if it was revoked by its id, unseen.
    root: String,
    issued: u64,
    revoked: bool,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
struct Marks {
    /// Admin keys' tickets that were issued until then are void.
    void_until: u64,
    /// The latest expiry among the records that were dropped.
    forgotten_until: u64,
}

/// Changes to the book that are not on disk yet.
pub(crate) struct Edit<'a> {
    pub(crate) book: &'a Book,
    tickets: BTreeMap<String, Option<Record>>,
    keys: BTreeMap<String, Option<KeyInfo>>,
    marks: Marks,
    ends_tickets: bool,
}

impl Ledger {
    pub(crate) fn open(store: &Store, node: PublicKey) -> Result<Self> {
        let book = Book {
            tickets: store.scan(TICKETS)?.into_iter().collect(),
            keys: store.scan(KEYS)?.into_iter().collect(),
            marks: store.get(MARKS)?.unwrap_or_default(),
        };
        Ok(Self {
            node,
            book: Mutex::new(book),
            editing: Mutex::new(()),
            changed: watch::Sender::new(()),
        })
    }

    pub(crate) fn read<T>(&self, read: impl FnOnce(&Book) -> T) -> T {
        read(&lock(&self.book))
    }

    /// Whether the ticket is still good, apart from its time and its uses.
    pub(crate) fn check(&self, authority: &Authority) -> Result<()> {
        let book = lock(&self.book);
        let mut records =
            authority.grants().iter().map(|grant| book.tickets.get(&grant.id().to_string()));
        if records.clone().flatten().any(|record| record.revoked) {
            return Err(not_allowed("the ticket has been revoked"));
        }
        if *authority.issuer() == self.node {
            return records
                .next()
                .flatten()
                .map(drop)
                .ok_or_else(|| not_allowed("the node has no record of issuing this ticket"));
        }
        if !book.trusts(authority.issuer()) {
            Err(not_allowed(rnshook_ticket::Refusal::UnknownIssuer))
        } else if authority.issued().as_secs() <= book.marks.void_until {
            Err(not_allowed("the ticket has been revoked, with all that were issued by then"))
        } else {
            Ok(())
        }
    }

    /// Decides on a change, has `commit` write it with whatever else belongs to it, and applies it.
    pub(crate) fn edit<T>(
        &self,
        decide: impl FnOnce(&mut Edit<'_>) -> Result<T>,
        commit: impl FnOnce(&mut Batch, &T) -> Result<()>,
    ) -> Result<T> {
        let _turn = lock(&self.editing);
        let book = lock(&self.book);
        let mut edit = Edit {
            book: &book,
            tickets: BTreeMap::new(),
            keys: BTreeMap::new(),
            marks: book.marks,
            ends_tickets: false,
        };
        let value = decide(&mut edit)?;
        let Edit { tickets, keys, marks, ends_tickets, .. } = edit;
        drop(book);

        let mut batch = Batch::default();
        stage(&mut batch, TICKETS, &tickets);
        stage(&mut batch, KEYS, &keys);
        if ends_tickets || !batch.is_empty() {
            batch.put(MARKS, &marks);
        }
        commit(&mut batch, &value)?;

        let mut book = lock(&self.book);
        apply(&mut book.tickets, tickets);
        apply(&mut book.keys, keys);
        book.marks = marks;
        if ends_tickets {
            self.changed.send_replace(());
        }
        Ok(value)
    }
}

impl Book {
    pub(crate) fn trusts(&self, key: &PublicKey) -> bool {
        self.keys.contains_key(&key.to_string())
    }

    pub(crate) fn keys(&self) -> Vec<KeyInfo> {
        self.keys.values().cloned().collect()
    }

    pub(crate) fn uses_left(&self, authority: &Authority) -> Option<u32> {
        let left = |grant: &Grant| {
            let used =
                self.tickets.get(&grant.id().to_string()).map_or(0, |record| record.info.used);
            grant.terms().uses.map(|uses| uses.get().saturating_sub(used))
        };
        authority.grants().iter().filter_map(left).min()
    }

    /// Whether it holds a record for each of these grants.
    pub(crate) fn knows(&self, grants: &[Grant]) -> bool {
        grants.iter().all(|grant| {
            self.tickets.get(&grant.id().to_string()).is_some_and(|record| !record.root.is_empty())
        })
    }

    /// Oldest first.
    pub(crate) fn list(&self, now: Timestamp) -> Vec<TicketInfo> {
        let mut records: Vec<_> = self.tickets.values().collect();
        records.sort_by_key(|record| {
            (record.issued, &record.root, self.lineage(&record.info.id).count())
        });
        let describe = |record: &Record| {
            let any = |test: &dyn Fn(&Record) -> bool| self.lineage(&record.info.id).any(test);
            let mut info = record.info.clone();
            info.status = match () {
                () if any(&|record| record.revoked) => "revoked",
                () if any(&|record| record.info.expires <= now.as_secs()) => "expired",
                () if any(&|record| {
                    record.info.uses.is_some_and(|uses| record.info.used >= uses)
                }) =>
                {
                    "used up"
                }
                () => "valid",
            }
            .into();
            info
        };
        records.into_iter().map(describe).collect()
    }

    /// Whether the ticket `id` is `ancestor`, or is known to have been narrowed from it.
    pub(crate) fn descends(&self, id: &str, ancestor: &str) -> bool {
        self.lineage(id).any(|record| record.info.id == ancestor)
    }

    /// The whole id that `text` is, or is the start of.
    pub(crate) fn resolve(&self, text: &str) -> Result<String> {
        let text = text.to_ascii_lowercase();
        if !(6..=32).contains(&text.len()) || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(invalid("give a ticket's id, or at least its first 6 hexadecimal digits"));
        }
        let mut matches = self
            .tickets
            .range(text.clone()..)
            .map(|(id, _)| id)
            .take_while(|id| id.starts_with(&text));
        match (matches.next(), matches.next()) {
            (Some(id), None) => Ok(id.clone()),
            (None, _) if text.len() == 32 => Ok(text),
            (None, _) => Err(not_found(format!(
                "no known ticket's id starts with {}; see `ticket list`",
                quoted(&text)
            ))),
            _ => Err(invalid(format!(
                "several tickets' ids start with {}; give more digits",
                quoted(&text)
            ))),
        }
    }

    /// The next time at which a known ticket expires.
    pub(crate) fn next_expiry(&self, now: Timestamp) -> Option<Timestamp> {
        self.tickets
            .values()
            .map(|record| Timestamp::from_secs(record.info.expires))
            .filter(|expires| *expires > now)
            .min()
    }

    fn lineage<'a>(&'a self, id: &str) -> impl Iterator<Item = &'a Record> + use<'a> {
        std::iter::successors(self.tickets.get(id), |record| {
            self.tickets.get(record.info.parent.as_ref()?)
        })
    }
}

impl Edit<'_> {
    /// Records a chain. `issuer` is an admin's key, or `None` for the node's own.
    pub(crate) fn record(
        &mut self,
        grants: &[Grant],
        issuer: Option<&PublicKey>,
        issued: Timestamp,
    ) -> Result<()> {
        let root = grants[0].id().to_string();
        let mut expires = Timestamp::MAX;
        for (index, grant) in grants.iter().enumerate() {
            let (id, terms, old) = (
                grant.id().to_string(),
                grant.terms(),
                self.book.tickets.get(&grant.id().to_string()),
            );
            expires = expires.min(terms.expires);
            if old.is_some_and(|old| !old.root.is_empty()) {
                continue;
            }
            // Anybody can narrow a ticket without end, so each family has a share of its own.
            let kin = |record: &&Record| {
                if index == 0 { record.info.parent.is_none() } else { record.root == root }
            };
            if self.book.tickets.values().filter(kin).count()
                >= if index == 0 { MAX_ROOTS } else { MAX_FAMILY }
            {
                return Err(busy("the node's record of tickets is full until some of them expire"));
            }
            let info = make!(TicketInfo {
                id: id.clone(),
                parent: index.checked_sub(1).map(|parent| grants[parent].id().to_string()),
                issuer: issuer.map(ToString::to_string),
                label: terms.label.clone(),
                scopes: terms.scopes.iter().map(|scope| scope.name().into()).collect(),
                hooks: terms.hooks.as_ref().map(ToString::to_string),
                role: terms.role.clone(),
                expires: expires.as_secs(),
                uses: terms.uses.map(Into::into),
            });
            let revoked = old.is_some_and(|old| old.revoked);
            self.tickets.insert(
                id,
                Some(Record { info, root: root.clone(), issued: issued.as_secs(), revoked }),
            );
        }
        Ok(())
    }

    /// Takes one use from each grant that counts them, or gives one back.
    pub(crate) fn spend(&mut self, authority: &Authority, change: i32) -> Result<()> {
        if change > 0 && self.book.uses_left(authority) == Some(0) {
            return Err(not_allowed("the ticket has no uses left"));
        }
        for grant in authority.grants().iter().filter(|grant| grant.terms().uses.is_some()) {
            let record = self
                .ticket(&grant.id().to_string())
                .ok_or_else(|| busy("the node has no room to count this ticket's uses"))?;
            record.info.used = record.info.used.saturating_add_signed(change);
        }
        Ok(())
    }

    /// Returns whether the ticket is one that the node has never seen.
    pub(crate) fn revoke(&mut self, id: &str, by_owner: bool) -> Result<bool> {
        self.ends_tickets = true;
        if let Some(record) = self.ticket(id) {
            record.revoked = true;
            return Ok(record.root.is_empty());
        }
        if !by_owner
            && self.book.tickets.values().filter(|record| record.root.is_empty()).count()
                >= MAX_FAMILY
        {
            return Err(busy(
                "too many tickets have been revoked unseen; the node's owner can revoke more, or all",
            ));
        }
        let info = make!(TicketInfo { id: id.into(), expires: Timestamp::MAX.as_secs() });
        self.tickets.insert(id.into(), Some(Record { info, revoked: true, ..Record::default() }));
        Ok(true)
    }

    /// Ends every ticket issued so far, and returns the ids of the known ones that were not ended yet.
    pub(crate) fn void(&mut self, now: Timestamp) -> Vec<String> {
        self.marks.void_until = self.marks.void_until.max(now.as_secs());
        self.revoke_roots(|_| true)
    }

    /// Returns the ids of the key's known tickets, which stay revoked if it is trusted again.
    pub(crate) fn untrust(&mut self, key: &PublicKey) -> Vec<String> {
        self.keys.insert(key.to_string(), None);
        self.revoke_roots(|record| record.info.issuer == Some(key.to_string()))
    }

    pub(crate) fn trust(&mut self, key: KeyInfo) {
        self.keys.insert(key.key.clone(), Some(key));
    }

    /// Prepares for the clock going back to `now`.
    pub(crate) fn rewind(&mut self, now: Timestamp) {
        // These would otherwise come to life when the true time gets there.
        self.revoke_roots(|record| record.issued > now.after(Authority::SKEW).as_secs());
        self.marks.void_until = self.marks.void_until.min(now.as_secs());
        // Revocations and counts of tickets that are valid again may have been dropped.
        if self.marks.forgotten_until > now.as_secs() {
            self.marks.forgotten_until = now.as_secs();
            self.void(now);
        }
    }

    /// Drops the records of tickets that expired long ago, once the ledger is getting full.
    pub(crate) fn forget_expired(&mut self, now: Timestamp) {
        if self.book.tickets.len() < MAX_FAMILY / 2 {
            return;
        }
        let old = |record: &&Record| {
            now.since(Timestamp::from_secs(record.info.expires)) > KEPT_AFTER_EXPIRY
        };
        for record in self.book.tickets.values().filter(old) {
            self.marks.forgotten_until = self.marks.forgotten_until.max(record.info.expires);
            self.tickets.insert(record.info.id.clone(), None);
        }
    }

    fn revoke_roots(&mut self, select: impl Fn(&Record) -> bool) -> Vec<String> {
        self.ends_tickets = true;
        let roots = self
            .book
            .tickets
            .values()
            .filter(|record| record.info.parent.is_none() && !record.revoked && select(record));
        let revoke = |record: &Record| {
            self.tickets
                .insert(record.info.id.clone(), Some(Record { revoked: true, ..record.clone() }));
            record.info.id.clone()
        };
        roots.map(revoke).collect()
    }

    fn ticket(&mut self, id: &str) -> Option<&mut Record> {
        if !self.tickets.contains_key(id) {
            self.tickets.insert(id.into(), Some(self.book.tickets.get(id)?.clone()));
        }
        self.tickets.get_mut(id)?.as_mut()
    }
}

fn stage<T: Serialize>(batch: &mut Batch, prefix: &str, changes: &BTreeMap<String, Option<T>>) {
    for (key, value) in changes {
        match value {
            Some(value) => batch.put(format!("{prefix}{key}"), value),
            None => batch.delete(format!("{prefix}{key}")),
        };
    }
}

fn apply<T>(map: &mut BTreeMap<String, T>, changes: BTreeMap<String, Option<T>>) {
    for (key, value) in changes {
        match value {
            Some(value) => map.insert(key, value),
            None => map.remove(&key),
        };
    }
}

const TICKETS: &str = "ticket/";
const KEYS: &str = "admin/";
const MARKS: &str = "node/ledger";
const MAX_ROOTS: usize = 10_000;
const MAX_FAMILY: usize = 1_000;
const KEPT_AFTER_EXPIRY: Duration = Duration::from_secs(24 * 60 * 60);
