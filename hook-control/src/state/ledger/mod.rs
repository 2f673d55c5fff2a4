//! What the node knows of tickets: which it issued, what they have spent, which are revoked, and
//! which admin keys it trusts.
//!
//! A ticket that the node issued is valid only while the ledger holds it. So losing a record can
//! end a ticket, but never bring one back.

mod edit;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use rnshook_client::ops::{KeyInfo, TicketInfo};
use rnshook_ticket::{Authority, Grant, Pass, PublicKey, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

pub(crate) use self::edit::Edit;
use super::{Batch, Store, lock};
use crate::failure::{Result, invalid, not_allowed, not_found, quoted};

pub(crate) struct Ledger {
    node: PublicKey,
    /// Held only for moments, never across a write.
    book: Mutex<Book>,
    /// Held from reading the book for a change until the change is in it.
    editing: Mutex<()>,
    /// Fires when a ticket may have ended.
    pub(crate) changed: watch::Sender<()>,
    /// Fires at any change.
    pub(crate) edited: watch::Sender<()>,
}

#[derive(Default)]
pub(crate) struct Book {
    tickets: BTreeMap<String, GrantRecord>,
    keys: BTreeMap<String, KeyInfo>,
    marks: Marks,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct GrantRecord {
    #[serde(flatten)]
    info: TicketInfo,
    /// The first grant of its chain. Empty if it was revoked by its id, unseen.
    root: String,
    issued: u64,
    revoked: bool,
    /// Of a ticket that the node has issued: the key of its holder.
    #[serde(skip_serializing_if = "Option::is_none")]
    holder: Option<String>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
struct Marks {
    /// Admin keys' tickets that were issued up to this time are void.
    void_until: u64,
    /// The latest expiry among the records that were dropped.
    forgotten_until: u64,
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
            edited: watch::Sender::new(()),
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

    /// Two sets of passes for the hubs: those of the admin keys and valid tickets, and those of
    /// revoked or expired tickets, until a week after their expiry.
    pub(crate) fn passes(&self, now: Timestamp) -> (BTreeSet<Pass>, BTreeSet<Pass>) {
        let book = lock(&self.book);
        let admins = book.keys.keys().filter_map(|key| key.parse().ok());
        let mut valid: BTreeSet<_> = admins.map(|key| Pass::of_admin(&self.node, &key)).collect();
        let mut ended = BTreeSet::new();
        for record in book.tickets.values().filter(|record| record.root == record.info.id) {
            let pass = match &record.info.issuer {
                Some(_) => continue,
                None => record.root.parse().map(|id| Pass::of_ticket(&self.node, id)),
            };
            if record.info.expires > now.as_secs() && !record.revoked {
                let holder = record.holder.as_ref().and_then(|key| key.parse().ok());
                valid.extend(pass.ok().zip(holder).map(|(pass, key)| pass.with_holder(&key)));
                valid.extend(pass);
            } else if record.info.expires + WEEK > now.as_secs() {
                ended.extend(pass);
            }
        }
        (valid, ended)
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
            batch.put(MARKS, &marks).is_vital = true;
        }
        commit(&mut batch, &value)?;

        let mut book = lock(&self.book);
        apply(&mut book.tickets, tickets);
        apply(&mut book.keys, keys);
        book.marks = marks;
        self.edited.send_replace(());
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

    /// Whether the ticket with these grants, which the node has recorded, is still good.
    pub(crate) fn upholds(&self, grants: &[String]) -> bool {
        grants.iter().all(|id| self.tickets.get(id).is_some_and(|record| !record.revoked))
    }

    /// Oldest first.
    pub(crate) fn list(&self, now: Timestamp) -> Vec<TicketInfo> {
        let mut records: Vec<_> = self.tickets.values().collect();
        records.sort_by_key(|record| {
            (record.issued, &record.root, self.lineage(&record.info.id).count())
        });
        let describe = |record: &GrantRecord| {
            let any = |test: &dyn Fn(&GrantRecord) -> bool| self.lineage(&record.info.id).any(test);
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

    /// Whether another grant can be recorded below these. Any holder can narrow a ticket any number
    /// of times, so each grant may have only half as many recorded descendants as its parent.
    fn has_room_below(&self, ancestors: &[Grant]) -> bool {
        let Some(root) = ancestors.first().map(|root| root.id().to_string()) else {
            return self.tickets.values().filter(|record| record.info.parent.is_none()).count()
                < MAX_ROOTS;
        };
        let family: Vec<_> = self.tickets.values().filter(|record| record.root == root).collect();
        ancestors.iter().enumerate().all(|(depth, ancestor)| {
            let ancestor = ancestor.id().to_string();
            let below = family.iter().filter(|record| self.descends(&record.info.id, &ancestor));
            below.count() < MAX_FAMILY >> depth
        })
    }

    fn lineage<'a>(&'a self, id: &str) -> impl Iterator<Item = &'a GrantRecord> + use<'a> {
        std::iter::successors(self.tickets.get(id), |record| {
            self.tickets.get(record.info.parent.as_ref()?)
        })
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
const WEEK: u64 = 7 * 24 * 60 * 60;
const MAX_ROOTS: usize = 10_000;
const MAX_FAMILY: usize = 1_000;
