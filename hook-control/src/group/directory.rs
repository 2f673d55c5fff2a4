//! A group's records in the Mainline DHT.
//!
//! A member announces itself under a topic, as a BitTorrent peer would, so the DHT vouches for its
//! address. The announced port is not a real port but a tag. From the tag and the subnet, members
//! derive a slot: the DHT key under which the member's record is stored, signed by the member and
//! encrypted. Topics, tags and slots change every day.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use chacha20poly1305::aead::Aead;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit};
use n0_future::StreamExt;
use n0_mainline::{Dht, Id, MutableItem, SigningKey};
use rnshook_client::transport::Network;
use rnshook_ticket::{PublicKey, SecretKey, Signature, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::GroupSecret;
use super::choice::{Subnet, sample};
use crate::state::lock;

#[derive(Clone)]
pub(super) struct Directory {
    dht: Arc<Mutex<Dht>>,
    network: Network,
    secret: GroupSecret,
    /// Mixed into the node's tag. It changes when a write to the slot fails, as when another member
    /// has taken or spoilt the slot.
    shift: Arc<AtomicU64>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Topic {
    Members,
    Roots,
    /// Those who hold the module with this id.
    Holders(String),
}

/// What a member says of itself.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub(super) id: PublicKey,
    pub(super) expires: u64,
    pub(super) is_root: bool,
    /// The proof of work for the id.
    pub(super) nonce: u64,
    pub(super) routes: Vec<String>,
}

/// Where one member's record is kept for one day.
struct Slot(SigningKey);

impl Directory {
    /// Joins the DHT. It blocks.
    pub(super) fn new(secret: GroupSecret, network: &Network) -> io::Result<Self> {
        let dht = Arc::new(Mutex::new(join(network)?));
        Ok(Self { dht, network: network.clone(), secret, shift: Arc::default() })
    }

    fn dht(&self) -> Dht {
        lock(&self.dht).clone()
    }

    /// The address at which the DHT saw the node when it last asked something.
    pub(super) async fn public_ip(&self) -> Option<Ipv4Addr> {
        Some(*self.dht().info().await.ok()?.public_address()?.ip())
    }

    /// Asks the DHT something, so that [`Self::public_ip`] is fresh.
    pub(super) async fn refresh(&self, now: Timestamp) {
        self.announced(&Topic::Members, day_of(now)).await;
        // The bootstrap hosts' names are resolved only when joining, which may have failed at boot.
        // So join again if no member of the DHT is known.
        if self.dht().info().await.is_ok_and(|info| info.routing_table_size() == 0) {
            let network = self.network.clone();
            if let Ok(Ok(dht)) = tokio::task::spawn_blocking(move || join(&network)).await {
                *lock(&self.dht) = dht;
            }
        }
    }

    /// Returns whether the DHT took the record, and lists the node as a member.
    pub(super) async fn publish(
        &self,
        key: &SecretKey,
        listing: &Listing,
        (ip, topics): (Ipv4Addr, &[Topic]),
        now: Timestamp,
    ) -> bool {
        // Around midnight it is listed for both days, for the members whose clocks differ.
        let earlier = Timestamp::from_secs(now.as_secs().saturating_sub(SKEW.as_secs()));
        let mut is_taken = true;
        for day in day_of(earlier)..=day_of(now.after(SKEW)) {
            let shift = self.shift.load(Ordering::Relaxed).to_be_bytes();
            let tag =
                self.secret.derive("tag", &[&day.to_be_bytes(), listing.id.as_bytes(), &shift]);
            let tag = u16::from_be_bytes(tag.as_bytes().as_chunks().0[0]).max(1024);
            let slot = Slot::new(&self.secret, day, SocketAddrV4::new(ip, tag));
            let Some(sealed) = slot.seal(&self.secret, key, listing) else { return false };
            // Reading first gets write tokens that hold for the present address.
            self.stored_in(&slot).await;
            let item = MutableItem::new(&slot.0, &sealed, now.as_secs().cast_signed(), None);
            if self.dht().put_mutable(item, None).await.is_err() {
                self.shift.store(fastrand::u64(..), Ordering::Relaxed);
                return false;
            }
            let announce = |topic: &Topic| {
                let own = self.clone();
                let topic = topic.clone();
                async move {
                    own.announced(&topic, day).await;
                    let hash = own.hash_of(&topic, day);
                    own.dht().announce_peer(hash, Some(tag)).await.is_ok()
                        || topic != Topic::Members
                }
            };
            let announcing: JoinSet<_> = topics.iter().map(announce).collect();
            is_taken &= announcing.join_all().await.into_iter().all(|is_taken| is_taken);
        }
        is_taken
    }

    /// Some of those who are listed under a topic, each with the subnet that the DHT saw it in.
    pub(super) async fn find(
        &self,
        topic: &Topic,
        most: usize,
        now: Timestamp,
    ) -> Vec<(Subnet, Listing)> {
        let announced = self.announced(topic, day_of(now)).await;
        let with_subnet = |own: SocketAddrV4| (Subnet::of((*own.ip()).into()), own);
        let fetch = |address| {
            let own = self.clone();
            async move {
                let slot = Slot::new(&own.secret, day_of(now), address);
                let stored = own.stored_in(&slot).await;
                let listings =
                    stored.iter().filter_map(|sealed| slot.open(&own.secret, sealed, now));
                Some((with_subnet(address).0, listings.max_by_key(|listing| listing.expires)?))
            }
        };
        // An address that only one member of the DHT lists may be made up, so those come last.
        let mut chosen = Vec::new();
        for is_confirmed in [true, false] {
            let listed = announced.iter().filter(|(_, reports)| (**reports > 1) == is_confirmed);
            let listed = listed.map(|(address, _)| with_subnet(*address)).collect();
            chosen.extend(sample(listed, most - chosen.len(), &mut fastrand::Rng::new()));
        }
        let fetching: JoinSet<_> = chosen.into_iter().map(fetch).collect();
        fetching.join_all().await.into_iter().flatten().collect()
    }

    /// The addresses announced under a topic, each with how many members of the DHT list it.
    async fn announced(&self, topic: &Topic, day: u64) -> BTreeMap<SocketAddrV4, usize> {
        let answers = self.dht().get_peers(self.hash_of(topic, day)).await.ok();
        let mut announced = BTreeMap::new();
        for answer in gather(answers).await {
            for address in BTreeSet::from_iter(answer.into_iter().take(LONGEST_ANSWER)) {
                *announced.entry(address).or_default() += 1;
            }
        }
        announced
    }

    async fn stored_in(&self, slot: &Slot) -> BTreeSet<Vec<u8>> {
        let answers =
            self.dht().get_mutable(slot.0.verifying_key().as_bytes(), None, None).await.ok();
        gather(answers).await.iter().map(|item| item.value().into()).collect()
    }

    fn hash_of(&self, topic: &Topic, day: u64) -> Id {
        let (purpose, module) = match topic {
            Topic::Members => ("members", ""),
            Topic::Roots => ("roots", ""),
            Topic::Holders(module) => ("holders", module.as_str()),
        };
        let hash = self.secret.derive(purpose, &[&day.to_be_bytes(), module.as_bytes()]);
        Id::from(hash.as_bytes().as_chunks::<20>().0[0])
    }
}

impl Slot {
    fn new(secret: &GroupSecret, day: u64, announced: SocketAddrV4) -> Self {
        let parts =
            [&day.to_be_bytes(), &announced.ip().octets()[..3], &announced.port().to_be_bytes()];
        Self(SigningKey::from_bytes(secret.derive("slot", &parts).as_bytes()))
    }

    fn seal(&self, secret: &GroupSecret, key: &SecretKey, listing: &Listing) -> Option<Vec<u8>> {
        let mut plain = postcard::to_stdvec(listing).ok()?;
        plain.extend(key.sign(&self.message(&plain)).to_bytes());
        let nonce: [u8; 12] = SecretKey::generate().to_bytes().as_chunks().0[0];
        let sealed = cipher(secret).encrypt(&nonce.into(), &plain[..]).ok()?;
        Some([&nonce[..], &sealed].concat())
    }

    /// The listing, if it is valid at `now` and its member has signed it for this slot.
    fn open(&self, secret: &GroupSecret, sealed: &[u8], now: Timestamp) -> Option<Listing> {
        let (nonce, sealed) = sealed.split_first_chunk::<12>()?;
        let plain = cipher(secret).decrypt(&(*nonce).into(), sealed).ok()?;
        let (body, signature) = plain.split_last_chunk()?;
        let listing: Listing = postcard::from_bytes(body).ok()?;
        listing.id.verify(&self.message(body), &Signature::from_bytes(signature)).ok()?;
        let latest = now.after(LIFETIME + SKEW).as_secs();
        (now.as_secs() < listing.expires && listing.expires <= latest).then_some(listing)
    }

    fn message(&self, body: &[u8]) -> Vec<u8> {
        [&b"rnshook group listing v1\0"[..], self.0.verifying_key().as_bytes(), body].concat()
    }
}

fn join(network: &Network) -> io::Result<Dht> {
    let mut builder = Dht::builder();
    if !network.dht_bootstrap.is_empty() {
        builder.bootstrap(&network.dht_bootstrap);
    }
    builder.build()
}

fn cipher(secret: &GroupSecret) -> ChaCha20Poly1305 {
    ChaCha20Poly1305::new(&(*secret.derive("listing", &[]).as_bytes()).into())
}

/// The answers to one question, without waiting long for the slowest.
async fn gather<T>(answers: Option<impl n0_future::Stream<Item = T> + Unpin>) -> Vec<T> {
    let mut all = Vec::new();
    let deadline = Instant::now() + TIME_TO_ANSWER;
    let Some(mut answers) = answers else { return all };
    while all.len() < MOST_ANSWERS
        && let Ok(Some(answer)) = timeout_at(deadline, answers.next()).await
    {
        all.push(answer);
    }
    all
}

fn day_of(time: Timestamp) -> u64 {
    time.as_secs() / (24 * 60 * 60)
}

/// How long a listing is valid.
pub(super) const LIFETIME: Duration = Duration::from_secs(30 * 60);
const SKEW: Duration = Duration::from_secs(15 * 60);
const TIME_TO_ANSWER: Duration = Duration::from_secs(6);
const LONGEST_ANSWER: usize = 64;
const MOST_ANSWERS: usize = 64;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_opens_only_unaltered_in_time_in_its_slot_and_signed_by_its_member() {
        let secret = GroupSecret::generate();
        let key = SecretKey::generate();
        let now = Timestamp::from_secs(9_000);
        let slot = |address: &str| Slot::new(&secret, 0, address.parse().unwrap());
        let listing = Listing {
            id: key.public(),
            expires: 9_600,
            is_root: true,
            nonce: 1,
            routes: vec!["192.0.2.1:7".into()],
        };
        let own = slot("192.0.2.1:2000");
        let sealed = own.seal(&secret, &key, &listing).unwrap();
        assert_eq!(own.open(&secret, &sealed, now), Some(listing.clone()));
        assert!(!sealed.windows(32).any(|part| part == key.public().as_bytes()));

        assert_eq!(own.open(&GroupSecret::generate(), &sealed, now), None);
        assert_eq!(slot("192.0.3.1:2000").open(&secret, &sealed, now), None);
        assert_eq!(own.open(&secret, &sealed, Timestamp::from_secs(9_600)), None);
        assert_eq!(
            own.open(&secret, &sealed, Timestamp::from_secs(1)),
            None,
            "it claims too long a life"
        );
        assert_eq!(own.open(&secret, &sealed[..sealed.len() - 1], now), None);
        let forged = own.seal(&secret, &SecretKey::generate(), &listing).unwrap();
        assert_eq!(own.open(&secret, &forged, now), None);
    }
}
