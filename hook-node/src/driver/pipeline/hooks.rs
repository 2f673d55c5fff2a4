//! What the pipeline does for hooks that act: their identities, and the list of the node's troubles.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt::Write;
use std::net::SocketAddr;
use std::sync::Arc;

use hashlink::LruCache;
use rns_crypto::hmac::hmac_sha256;
use rns_crypto::identity::Identity;
use rns_net::InterfaceId;
use rnshook_runtime::text::printable;
use rnshook_runtime::{Deed, Event, Name, Peer, Point};

use super::tables::Tables;
use super::{Address, Condition, Destination, Pipeline, Purpose};
use crate::bans::Bans;
use crate::interfaces::Place;
use crate::time::Time;

/// Each hook has an identity that follows from its name and the node's stored identity.
pub(super) struct HookIdentities {
    secret: [u8; 64],
    made: RefCell<LruCache<String, Arc<Identity>>>,
    /// The destinations that hooks have announced, each with its hook, the oldest first.
    announced: VecDeque<(Address, String)>,
}

impl HookIdentities {
    pub(super) fn new(secret: [u8; 64]) -> Self {
        Self { secret, made: RefCell::new(LruCache::new(128)), announced: VecDeque::new() }
    }

    pub(super) fn of(&self, hook: &str) -> Arc<Identity> {
        let mut made = self.made.borrow_mut();
        let identity = made.remove(hook).unwrap_or_else(|| {
            let half =
                |part| hmac_sha256(&self.secret, format!("rnshook hook {part} {hook}").as_bytes());
            let key = [half("encryption"), half("signing")].concat();
            Arc::new(Identity::from_private_key(&std::array::from_fn(|index| key[index])))
        });
        made.insert(hook.into(), identity.clone());
        identity
    }
}

impl Pipeline {
    /// Derives the hooks' identities from the stored identity, so that hooks keep their addresses
    /// even on a node whose own identity changes at each start.
    pub(crate) fn derive_hooks_from(&mut self, stored: &Identity) {
        if let Some(secret) = stored.get_private_key() {
            self.tables.hook_identities = HookIdentities::new(secret);
        }
    }

    pub(crate) fn identity_of_hook(&self, hook: &str) -> Arc<Identity> {
        self.tables.hook_identities.of(hook)
    }

    /// Announces a hook's destination. From then on the node answers path requests for it.
    pub(crate) fn announce_for_hook(&mut self, hook: &str, name: &str, app_data: Vec<u8>) {
        let mut destination =
            Destination::new(self.identity_of_hook(hook), name, Purpose::Announces);
        let hash = destination.hash;
        let announced = &mut self.tables.hook_identities.announced;
        announced.retain(|(own, _)| *own != hash);
        announced.push_back((hash, hook.into()));
        let is_full = announced.len() > MOST_ANNOUNCED;
        if let Some((oldest, _)) = announced.pop_front_if(|_| is_full) {
            self.remove_destination(&oldest);
        }
        destination.app_data.clone_from(&app_data);
        self.add_destination(destination);
        self.announce(&hash, Some(&app_data));
    }

    /// As [`Self::announce_for_hook`], but repeats the app data that the hook last announced for
    /// this destination. `otherwise` is used if the hook has not announced it.
    pub(crate) fn introduce_hook(&mut self, hook: &str, name: &str, otherwise: Vec<u8>) {
        let hash = Destination::hash_of(name, self.identity_of_hook(hook).hash());
        let own = self.app_data_of(&hash);
        self.announce_for_hook(hook, name, own.unwrap_or(otherwise));
    }

    pub(super) fn withdraw_unloaded_hooks(&mut self) {
        let announced = &mut self.tables.hook_identities.announced;
        let mut gone = Vec::new();
        announced.retain(|(hash, hook)| {
            let is_loaded = self.runtime.hook(hook).is_some();
            gone.extend((!is_loaded).then_some(*hash));
            is_loaded
        });
        gone.iter().for_each(|hash| self.remove_destination(hash));
    }

    pub(crate) fn take_deeds(&mut self) -> Vec<(Name, Deed)> {
        std::iter::from_fn(|| self.runtime.next_deed()).collect()
    }

    pub(crate) fn admits_peer(&mut self, listener: InterfaceId, address: SocketAddr) -> bool {
        let is_admitted =
            self.allows(Point::PeerConnecting, &Event::peer(&Peer::new(address), listener.0));
        self.settle();
        is_admitted
    }

    pub(crate) fn places(&self) -> impl Iterator<Item = (InterfaceId, &Place)> {
        self.tables.places()
    }

    pub(crate) fn bans(&mut self) -> &mut Bans {
        &mut self.tables.bans
    }

    /// The time, and the bans that are in force.
    #[inline]
    pub(crate) fn moment(&self) -> (Time, &Bans) {
        (self.now(), &self.tables.bans)
    }

    pub(crate) fn unix_time(&self) -> u64 {
        self.tables.now.unix as u64
    }

    /// Copies the list of stopped hooks into the tables, because a running hook cannot query the
    /// runtime that is running it.
    pub(super) fn note_stopped_hooks(&mut self) {
        self.tables.stopped_hooks =
            self.runtime.stopped().map(|own| (own.0.clone(), own.1)).collect();
    }
}

impl Tables {
    pub(super) fn places(&self) -> impl Iterator<Item = (InterfaceId, &Place)> {
        self.interfaces.iter().filter_map(|(id, own)| Some((*id, own.profile.place.as_ref()?)))
    }

    pub(super) fn list_troubles(&self) -> String {
        let mut lines = String::new();
        let mut add = |kind: &str, subject: &str, detail: &str| {
            let plain = |text: &str| printable(text).replace(['\t', '\n'], " ");
            let _ = writeln!(lines, "{kind}\t{}\t{:.200}", plain(subject), plain(detail));
        };
        let lasting = self.interfaces.values().filter(|own| own.profile.discovered_from.is_none());
        for interface in lasting {
            if let Condition::Down(cause) = &interface.condition {
                add("interface", &interface.profile.name, cause);
            }
            if let Some((_, percent)) = interface.readings.as_ref().and_then(|own| own.battery) {
                add("battery", &interface.profile.name, &percent.to_string());
            }
        }
        self.stopped_hooks.iter().for_each(|(hook, why)| add("hook", hook.as_str(), why));
        let mut bans: Vec<_> = self.bans.iter().map(|(ban, _)| ban).collect();
        bans.sort_by_key(|ban| std::cmp::Reverse(ban.since));
        bans.iter().take(LISTED_BANS).for_each(|ban| add("ban", &ban.range, &ban.reason));
        lines
    }
}

const MOST_ANNOUNCED: usize = 256;
/// How many of the newest bans the list of troubles shows.
const LISTED_BANS: usize = 32;
