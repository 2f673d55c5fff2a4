//! Who is invited, who has joined, and who is here.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;

use rnshook_client::hub::ops::{self, Member, MemberPage, PAGE};
use rnshook_client::hub::{Membership, Offer, Status};
use rnshook_client::ops::Done;
use rnshook_client::protocol::{Bytes, Code};
use rnshook_ticket::{Pass, PublicKey, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::{broadcast, watch};
use wildmatch::WildMatch;

use crate::failure::{Result, refuse, unreadable};
use crate::hub::{Hub, lock, now};
use crate::store::{Batch, Store};

pub(crate) struct Registry {
    seats: BTreeMap<String, Seat>,
    /// This map and the next two give the name of a seat.
    by_node: HashMap<PublicKey, String>,
    by_offer: HashMap<PublicKey, String>,
    /// A member can claim any pass, so one may lead to several.
    by_pass: HashMap<Pass, BTreeSet<String>>,
    /// Broadcasts a member's entry whenever it changes.
    pub(crate) changes: broadcast::Sender<Member>,
}

/// A name: offered, or taken by a node.
#[derive(Clone)]
pub(crate) struct Seat {
    pub(crate) offer: Offer,
    pub(crate) node: Option<PublicKey>,
    pub(crate) stored: Stored,
    /// The session in which the node has registered, while that lasts.
    pub(crate) session: Option<u64>,
    /// Notified when a letter comes for the node.
    pub(crate) bell: watch::Sender<()>,
}

/// The fields are those of `/hub/invite` and `/hub/register`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Stored {
    offer: Bytes,
    membership: Bytes,
    status: Bytes,
    passes: Bytes,
    ended_passes: Bytes,
    modules: Bytes,
    pub(crate) record: Bytes,
    pub(crate) last_seen: Option<u64>,
}

impl Seat {
    fn new(stored: Stored) -> Result<Self> {
        let offer = Offer::open(&stored.offer).map_err(|_| unreadable("the offer"))?;
        let node = Membership::open(&stored.membership).ok().map(|membership| membership.node);
        Ok(Self { offer, node, stored, session: None, bell: watch::Sender::new(()) })
    }

    pub(crate) fn describe(&self) -> Member {
        make!(Member {
            name: self.offer.name.clone(),
            id: self.node.map(|node| node.to_string()),
            here: self.session.is_some(),
            last_seen: self.session.map(|_| now()).or(self.stored.last_seen),
            invited_until: self.node.is_none().then_some(self.offer.expires),
            membership: self.stored.membership.clone(),
            status: self.stored.status.clone(),
        })
    }

    pub(crate) fn takes_mail_with(&self, pass: Pass) -> bool {
        self.stored.passes.as_chunks().0.contains(&pass.0)
    }

    pub(crate) fn holds_module(&self, id: &[u8]) -> bool {
        self.stored.modules.chunks(32).any(|own| own == id)
    }

    pub(crate) fn write<'a>(&self, batch: &'a mut Batch) -> &'a mut Batch {
        batch.put(format!("{PREFIX}{}", self.offer.name), &self.stored)
    }

    fn passes(&self) -> impl Iterator<Item = Pass> {
        let lists = [&self.stored.passes, &self.stored.ended_passes].into_iter();
        lists.flat_map(|list| list.as_chunks().0).map(|bytes| Pass(*bytes))
    }
}

impl Registry {
    pub(crate) fn open(store: &Store) -> Result<Self> {
        let mut registry = Self {
            seats: BTreeMap::new(),
            by_node: HashMap::new(),
            by_offer: HashMap::new(),
            by_pass: HashMap::new(),
            changes: broadcast::Sender::new(256),
        };
        for (_, stored) in store.scan(PREFIX)? {
            registry.insert(Seat::new(stored)?);
        }
        Ok(registry)
    }

    pub(crate) fn seats(&self) -> impl Iterator<Item = &Seat> {
        self.seats.values()
    }

    pub(crate) fn seat_of(&self, node: &PublicKey) -> Option<&Seat> {
        self.seats.get(self.by_node.get(node)?)
    }

    /// The member whose ticket has this pass.
    pub(crate) fn called_with(&self, pass: &Pass) -> Option<&String> {
        self.by_pass.get(pass)?.first()
    }

    /// The seat that `node` has, or may take, with the invitation that has this key.
    pub(crate) fn seat_for(&self, offer: &PublicKey, node: &PublicKey) -> Result<&Seat> {
        let refused = |why: String| refuse(Code::NotAllowed, why);
        let Some(seat) = self.by_offer.get(offer).and_then(|name| self.seats.get(name)) else {
            return refused(
                "the invitation was replaced or is long expired, or its member was removed".into(),
            );
        };
        match (seat.node, self.by_node.get(node)) {
            (Some(member), _) if member == *node => Ok(seat),
            (Some(_), _) => refused("another node has already joined with the invitation".into()),
            (None, Some(name)) => {
                refused(format!("the node is already a member as `{name}`; remove that first"))
            }
            (None, None) if seat.offer.expires <= now() => refused(format!(
                "the invitation expired at {}",
                Timestamp::from_secs(seat.offer.expires)
            )),
            (None, None) => Ok(seat),
        }
    }

    /// Notes that a session has ended, and returns the seat if that leaves its member away.
    fn leave(&mut self, node: &PublicKey, session: u64) -> Option<Seat> {
        let seat = self.seats.get_mut(self.by_node.get(node)?)?;
        seat.session.take_if(|own| *own == session)?;
        seat.stored.last_seen = Some(now());
        let _ = self.changes.send(seat.describe());
        Some(seat.clone())
    }

    fn insert(&mut self, seat: Seat) {
        let name = seat.offer.name.clone();
        self.take(&name);
        self.by_node.extend(seat.node.map(|node| (node, name.clone())));
        self.by_offer.insert(seat.offer.key, name.clone());
        for pass in seat.passes() {
            self.by_pass.entry(pass).or_default().insert(name.clone());
        }
        let _ = self.changes.send(seat.describe());
        self.seats.insert(name, seat);
    }

    fn take(&mut self, name: &str) -> Option<Seat> {
        let seat = self.seats.remove(name)?;
        seat.node.and_then(|node| self.by_node.remove(&node));
        self.by_offer.remove(&seat.offer.key);
        for pass in seat.passes() {
            let names = self.by_pass.entry(pass).or_default();
            names.remove(name);
            if names.is_empty() {
                self.by_pass.remove(&pass);
            }
        }
        Some(seat)
    }
}

impl Hub {
    pub(crate) fn invite(&self, admin: &PublicKey, input: ops::HubInvite) -> Result<Done> {
        let seat = Seat::new(Stored { offer: input.offer, ..Stored::default() })?;
        let name = seat.offer.name.clone();
        if seat.offer.admin != *admin || seat.offer.hub != self.id() {
            return refuse(Code::Invalid, "the offer is another admin's, or for another hub");
        }
        let _turn = lock(&self.changing);
        let registry = lock(&self.registry);
        if registry.seats.get(&name).is_some_and(|seat| seat.node.is_some()) {
            let advice = format!("to give the name to another node, first `hub remove {name}`");
            return refuse(Code::Invalid, format!("`{name}` is already a member; {advice}"));
        } else if registry.by_offer.get(&seat.offer.key).is_some_and(|own| *own != name) {
            return refuse(Code::Invalid, "the offer has the key of another");
        } else if registry.seats.len() >= MOST_SEATS && !registry.seats.contains_key(&name) {
            return refuse(Code::Busy, format!("a hub has at most {MOST_SEATS} members"));
        }
        registry.seats.get(&name).map_or(Ok(()), |old| self.check_inviter(admin, old))?;
        drop(registry);
        self.store.commit(seat.write(&mut Batch::default()))?;
        lock(&self.registry).insert(seat);
        tracing::info!("the admin {} has invited `{name}`", admin.fmt_short());
        Ok(Done::default())
    }

    pub(crate) fn remove(&self, admin: &PublicKey, input: ops::HubRemove) -> Result<Member> {
        let _turn = lock(&self.changing);
        let Some(seat) = lock(&self.registry).seats.get(&input.name).cloned() else {
            return refuse(Code::NotFound, "the hub has no member of that name; see `hub list`");
        };
        self.check_inviter(admin, &seat)?;
        let removed = self.unseat(&seat)?;
        tracing::info!("the admin {} has removed `{}`", admin.fmt_short(), seat.offer.name);
        Ok(removed)
    }

    /// Only the admin who made a seat's invitation may change the seat. If that key is no longer an
    /// admin's, any admin may.
    pub(crate) fn check_inviter(&self, admin: &PublicKey, seat: &Seat) -> Result<()> {
        let Offer { admin: inviter, name, .. } = &seat.offer;
        match inviter == admin || !self.admins.contains(inviter) {
            true => Ok(()),
            false => {
                refuse(Code::NotAllowed, format!("`{name}` belongs to the admin key {inviter}"))
            }
        }
    }

    /// Drops the invitations that expired so long ago that nobody will ask why they fail.
    pub(crate) fn forget_old_invitations(&self) -> Result<()> {
        let _turn = lock(&self.changing);
        let is_old = |seat: &&Seat| {
            seat.node.is_none() && seat.offer.expires.saturating_add(KEPT_AFTER_EXPIRY) < now()
        };
        let old: Vec<_> = lock(&self.registry).seats().filter(is_old).cloned().collect();
        old.iter().try_for_each(|seat| self.unseat(seat).map(drop))
    }

    pub(crate) fn list(&self, input: ops::HubList) -> Result<MemberPage> {
        if input.patterns.len() > 256 || input.patterns.iter().any(|own| own.len() > 128) {
            return refuse(Code::Invalid, "give at most 256 patterns, of at most 128 bytes");
        }
        let patterns: Vec<_> =
            input.patterns.iter().map(|own| (WildMatch::new(own), own)).collect();
        let is_named = |seat: &&Seat| {
            let id = seat.node.map(|node| node.to_string()).unwrap_or_default();
            let names = |(pattern, text): &(WildMatch, &String)| {
                pattern.matches(&seat.offer.name) || (text.len() >= 6 && id.starts_with(*text))
            };
            patterns.is_empty() || patterns.iter().any(names)
        };
        let start = input.after.map_or(Bound::Unbounded, Bound::Excluded);
        let registry = lock(&self.registry);
        let seats = registry.seats.range((start, Bound::Unbounded)).map(|(_, seat)| seat);
        let members: Vec<_> = seats.filter(is_named).take(PAGE).map(Seat::describe).collect();
        let next = members.get(PAGE - 1).map(|member| member.name.clone());
        Ok(make!(MemberPage { members, next }))
    }

    pub(crate) fn register(
        &self,
        (node, session): (&PublicKey, u64),
        input: ops::HubRegister,
    ) -> Result<Done> {
        let membership = Membership::open(&input.membership).ok().filter(|own| own.node == *node);
        let membership = membership.ok_or_else(|| unreadable("the membership"))?;
        Status::open(&input.status, &membership).map_err(|_| unreadable("the status"))?;
        let lists =
            [&input.membership, &input.passes, &input.ended_passes, &input.modules, &input.record];
        if lists.iter().map(|list| list.len()).sum::<usize>() > LONGEST_ENTRY {
            return refuse(Code::Invalid, "a member's entry has at most 512 KiB");
        }
        let _turn = lock(&self.changing);
        let old = lock(&self.registry).seat_for(&membership.offer.key, node)?.clone();
        if old.offer != membership.offer {
            return Err(unreadable("the membership"));
        }
        let stored = Stored {
            offer: old.stored.offer.clone(),
            membership: input.membership,
            status: input.status,
            passes: input.passes,
            ended_passes: input.ended_passes,
            modules: input.modules,
            record: input.record,
            last_seen: Some(now()),
        };
        let seat = Seat { node: Some(*node), stored, session: Some(session), ..old.clone() };
        match self.store.commit(seat.write(&mut Batch::default())) {
            // An existing member may register even if the disk is full. Its new entry is then kept
            // in memory only.
            Err(_) if old.node.is_some() => {}
            written => written?,
        }
        lock(&self.registry).insert(seat);
        match (old.node, old.session) {
            (None, _) => tracing::info!("{node} has joined as `{}`", old.offer.name),
            (_, None) => tracing::info!("`{}` is here", old.offer.name),
            _ => {}
        }
        Ok(Done::default())
    }

    /// Called when any session has ended.
    pub(crate) fn depart(&self, key: &PublicKey, session: u64) {
        let _turn = lock(&self.changing);
        let Some(seat) = lock(&self.registry).leave(key, session) else { return };
        tracing::info!("`{}` is away", seat.offer.name);
        // A failure is logged, and only leaves `last_seen` out of date on disk.
        let _ = self.store.commit(seat.write(&mut Batch::default()));
    }

    /// Removes a seat with its mail, and disconnects the member and its callers. The caller of this
    /// function holds `changing`.
    fn unseat(&self, seat: &Seat) -> Result<Member> {
        let name = &seat.offer.name;
        let mut batch = Batch::default();
        batch.delete(format!("{PREFIX}{name}"));
        let letters = seat.node.map(|node| lock(&self.mail).numbers_for(&node));
        self.discard_letters(&letters.unwrap_or_default(), &mut batch)?;

        let mut removed = seat.describe();
        removed.here = false;
        removed.removed = true;
        let mut registry = lock(&self.registry);
        registry.take(name);
        let _ = registry.changes.send(removed.clone());
        drop(registry);
        self.guests.show_out(name);
        Ok(removed)
    }
}

const PREFIX: &str = "member/";
const MOST_SEATS: usize = 20_000;
/// Room for the passes of as many tickets as a node keeps.
const LONGEST_ENTRY: usize = 512 << 10;
/// In seconds.
const KEPT_AFTER_EXPIRY: u64 = 7 * 24 * 60 * 60;
