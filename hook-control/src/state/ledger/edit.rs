//! The changes that can be made to the ledger.

use std::collections::BTreeMap;
use std::time::Duration;

use rnshook_client::ops::{KeyInfo, TicketInfo};
use rnshook_ticket::{Authority, Grant, PublicKey, Timestamp};

use super::{Book, GrantRecord, MAX_FAMILY, Marks};
use crate::failure::{Result, busy, not_allowed};

/// Changes to the book that are not on disk yet.
pub(crate) struct Edit<'a> {
    pub(crate) book: &'a Book,
    pub(super) tickets: BTreeMap<String, Option<GrantRecord>>,
    pub(super) keys: BTreeMap<String, Option<KeyInfo>>,
    pub(super) marks: Marks,
    pub(super) ends_tickets: bool,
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
            let id = grant.id().to_string();
            let terms = grant.terms();
            let old = self.book.tickets.get(&grant.id().to_string());
            expires = expires.min(terms.expires);
            if old.is_some_and(|old| !old.root.is_empty()) {
                continue;
            }
            if !self.book.has_room_below(&grants[..index]) {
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
                leases_only: terms.leases_only,
                revokes_own_only: terms.revokes_own_only,
            });
            let revoked = old.is_some_and(|old| old.revoked);
            let holder = (index == 0 && issuer.is_none()).then(|| grant.holder().to_string());
            let record =
                GrantRecord { info, root: root.clone(), issued: issued.as_secs(), revoked, holder };
            self.tickets.insert(id, Some(record));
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

    /// Revokes a ticket, and returns whether it is one that the node has never seen.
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
        self.tickets
            .insert(id.into(), Some(GrantRecord { info, revoked: true, ..GrantRecord::default() }));
        Ok(true)
    }

    /// Ends every ticket issued so far, and returns the ids of the known ones that were not ended
    /// yet.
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
        // Revoke the tickets dated after `now`, which would otherwise become valid again when the
        // clock gets there.
        self.revoke_roots(|record| record.issued > now.after(Authority::SKEW).as_secs());
        self.marks.void_until = self.marks.void_until.min(now.as_secs());
        // Tickets whose records were dropped as expired would be valid again, without their
        // revocations and counts of uses. So all tickets are voided.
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
        let old = |record: &&GrantRecord| {
            now.since(Timestamp::from_secs(record.info.expires)) > KEPT_AFTER_EXPIRY
        };
        for record in self.book.tickets.values().filter(old) {
            self.marks.forgotten_until = self.marks.forgotten_until.max(record.info.expires);
            self.tickets.insert(record.info.id.clone(), None);
        }
    }

    fn revoke_roots(&mut self, select: impl Fn(&GrantRecord) -> bool) -> Vec<String> {
        self.ends_tickets = true;
        let roots = self
            .book
            .tickets
            .values()
            .filter(|record| record.info.parent.is_none() && !record.revoked && select(record));
        let revoke = |record: &GrantRecord| {
            self.tickets.insert(
                record.info.id.clone(),
                Some(GrantRecord { revoked: true, ..record.clone() }),
            );
            record.info.id.clone()
        };
        roots.map(revoke).collect()
    }

    fn ticket(&mut self, id: &str) -> Option<&mut GrantRecord> {
        if !self.tickets.contains_key(id) {
            self.tickets.insert(id.into(), Some(self.book.tickets.get(id)?.clone()));
        }
        self.tickets.get_mut(id)?.as_mut()
    }
}

const KEPT_AFTER_EXPIRY: Duration = Duration::from_secs(24 * 60 * 60);
