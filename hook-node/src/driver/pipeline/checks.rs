//! The packets that wait for a check of their signature: announces, and requests for tunnels.
//!
//! Each interface has a queue, and the queues are served in rotation. Each pass of the reactor's
//! loop checks one signature, so a flood delays only the flooded interface's own announces.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use hashlink::LruCache;
use rns_core::announce::AnnounceData;
use rns_core::packet::RawPacket;
use rns_net::InterfaceId;
use rnshook_runtime::{Event, Point};

use super::{Address, Announce, Loss, Pipeline};

pub(super) struct Checks {
    queues: HashMap<InterfaceId, VecDeque<Unchecked>>,
    /// The interfaces that have a queue, in the order in which they will be served.
    turns: VecDeque<InterfaceId>,
    waiting: usize,
    /// How many announces wait for each destination.
    announced: HashMap<Address, usize>,
    most_in_one: usize,
    /// Whether each recent announce was genuine, by the hash of all that its signature covers.
    known: LruCache<[u8; 32], bool>,
    pub(super) counts: Counts,
}

pub(super) enum Unchecked {
    Announce(Box<RawPacket>),
    TunnelRequest(Vec<u8>),
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) verified: u64,
    pub(crate) forged: u64,
    pub(crate) repeated: u64,
    pub(crate) shed: u64,
}

impl Checks {
    pub(super) fn new(most_in_one: usize) -> Self {
        Self {
            queues: HashMap::new(),
            turns: VecDeque::new(),
            waiting: 0,
            announced: HashMap::new(),
            most_in_one,
            known: LruCache::new(REMEMBERED),
            counts: Counts::default(),
        }
    }

    pub(super) fn has_work(&self) -> bool {
        self.waiting > 0
    }

    pub(super) fn waiting(&self) -> usize {
        self.waiting
    }

    pub(super) fn holds_announce_of(&self, destination: &Address) -> bool {
        self.announced.contains_key(destination)
    }

    /// The most that can wait, on all interfaces together.
    pub(super) fn room(&self) -> usize {
        MOST_IN_ALL.max(self.most_in_one)
    }

    pub(super) fn forget(&mut self, id: InterfaceId) {
        if let Some(queue) = self.queues.remove(&id) {
            queue.iter().for_each(|packet| self.note_gone(packet));
            self.counts.shed += queue.len() as u64;
            self.turns.retain(|turn| *turn != id);
        }
    }

    /// Queues a packet, or drops it and returns `false`. Once the limit for all queues together is
    /// reached, only a short queue still grows.
    fn push(&mut self, from: InterfaceId, packet: Unchecked) -> bool {
        let len = self.queues.get(&from).map_or(0, VecDeque::len);
        if len >= self.most_in_one || (self.waiting >= self.room() && len >= ALWAYS_TAKEN) {
            self.counts.shed += 1;
            return false;
        }
        self.turns.extend((len == 0).then_some(from));
        if let Unchecked::Announce(packet) = &packet {
            *self.announced.entry(packet.destination_hash).or_default() += 1;
        }
        self.queues.entry(from).or_default().push_back(packet);
        self.waiting += 1;
        true
    }

    fn pop(&mut self) -> Option<(InterfaceId, Unchecked)> {
        let from = self.turns.pop_front()?;
        let queue = self.queues.get_mut(&from)?;
        let packet = queue.pop_front()?;
        match queue.is_empty() {
            true => _ = self.queues.remove(&from),
            false => self.turns.push_back(from),
        }
        self.note_gone(&packet);
        Some((from, packet))
    }

    fn note_gone(&mut self, packet: &Unchecked) {
        self.waiting -= 1;
        if let Unchecked::Announce(packet) = packet
            && let Entry::Occupied(mut count) = self.announced.entry(packet.destination_hash)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    /// Whether an announce is genuine, and whether that was known already.
    fn judge(&mut self, announce: &AnnounceData, destination: &[u8; 16]) -> (bool, bool) {
        let key = announce.signature_cache_key(destination);
        let known = self.known.get(&key).copied();
        let is_genuine = known.unwrap_or_else(|| announce.validate(destination).is_ok());
        self.known.insert(key, is_genuine);
        self.counts.repeated += u64::from(known.is_some());
        self.counts.verified += u64::from(known.is_none() && is_genuine);
        self.counts.forged += u64::from(!is_genuine);
        (is_genuine, known.is_some())
    }
}

impl Pipeline {
    pub(super) fn queue_check(&mut self, from: InterfaceId, packet: Unchecked, len: usize) {
        if !self.checks.push(from, packet) {
            self.lose(from, Loss::Unchecked, len);
        }
    }

    /// Checks one signature. Announces ahead of it that need no check are processed too.
    pub(super) fn check_next(&mut self) {
        for _ in 0..MOST_IN_A_TURN {
            let was_cheap = match self.checks.pop() {
                Some((from, Unchecked::Announce(packet))) => self.check_announce(from, *packet),
                Some((from, Unchecked::TunnelRequest(request))) => {
                    self.check_tunnel_request(from, &request);
                    false
                }
                None => false,
            };
            self.settle();
            if !was_cheap {
                return;
            }
        }
    }

    /// Returns whether no signature had to be checked.
    fn check_announce(&mut self, from: InterfaceId, packet: RawPacket) -> bool {
        let Ok(contents) = AnnounceData::unpack(packet.data(), packet.flags.context_flag != 0)
        else {
            self.checks.counts.forged += 1;
            self.lose(from, Loss::Malformed, packet.raw.len());
            return true;
        };
        if self.tables.blackholes.contains_key_of(&contents.public_key) {
            return true;
        }
        let (is_genuine, was_known) = self.checks.judge(&contents, &packet.destination_hash);
        if !is_genuine {
            self.lose(from, Loss::Malformed, packet.raw.len());
            return was_known;
        }
        let event = Event::announce(
            &packet.destination_hash,
            self.tables.hops_from(from, packet.hops),
            from.0,
            &contents.public_key,
            &contents.name_hash,
            contents.app_data.as_deref().unwrap_or_default(),
        );
        if !self.allows(Point::AnnounceReceived, &event) {
            self.count_filtered(from);
        } else if let Some(announce) = Announce::new(packet) {
            self.admit_announce(from, Arc::new(announce));
        }
        was_known
    }
}

const REMEMBERED: usize = 8192;
const MOST_IN_ALL: usize = 8192;
const ALWAYS_TAKEN: usize = 16;
const MOST_IN_A_TURN: usize = 16;
