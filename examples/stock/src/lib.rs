//! What several stock hooks share: ways to pick packets, and to pace them.
#![no_std]

mod interfaces;
mod range;

use rns_hooks_sdk::prelude::*;
use sha2::{Digest, Sha256};

pub use self::interfaces::Interfaces;
pub use self::range::Range;

pub fn fits(pattern: &str, name: &str) -> bool {
    pattern == "*" || matches(pattern.as_bytes(), name.as_bytes())
}

fn matches(mut pattern: &[u8], mut name: &[u8]) -> bool {
    // Only the latest star is ever tried again, with one more byte under it.
    let mut retry: Option<(&[u8], &[u8])> = None;
    loop {
        (pattern, name) = match (pattern, name, retry) {
            ([b'*', rest @ ..], ..) => *retry.insert((rest, name)),
            ([], [], _) => return true,
            ([wanted, rest @ ..], [byte, others @ ..], _) if wanted == byte || *wanted == b'?' => {
                (rest, others)
            }
            (.., Some((rest, [_, others @ ..]))) => *retry.insert((rest, others)),
            _ => return false,
        };
    }
}

/// A packet's type, with path requests told apart from other data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Data,
    Announce,
    LinkRequest,
    Proof,
    PathRequest,
}

impl Kind {
    pub const ALL: [Self; 5] =
        [Self::Data, Self::Announce, Self::LinkRequest, Self::Proof, Self::PathRequest];

    pub fn of(packet: &Packet) -> Self {
        match packet.packet_type() {
            PacketType::Data if packet.requested_path().is_some() => Self::PathRequest,
            other => Self::ALL[other as usize],
        }
    }

    pub fn name(self) -> &'static str {
        ["data", "announce", "link_request", "proof", "path_request"][self as usize]
    }

    /// Whether `packet` is of one of `kinds`, or there are none.
    pub fn selects(kinds: &List<Self>, packet: &Packet) -> bool {
        kinds.is_empty() || kinds.contains(&Self::of(packet))
    }
}

impl Param for Kind {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        Self::ALL
            .into_iter()
            .find(|kind| kind.name() == text)
            .ok_or("data, announce, link_request, proof or path_request")
    }
}

/// Spends `cost` of time from the budget under `key`, unless it is more than `credit` in debt.
///
/// The map holds the moment at which the debt is paid off, so an idle key takes no room.
pub fn spend(map: &Map, key: &[u8], cost: Duration, credit: Duration) -> bool {
    let now = host::now();
    let paid_off = map.number(key).map_or(now, |nanos| now.max(Duration::from_nanos(nanos as u64)));
    let allowed = paid_off - now <= credit;
    if allowed {
        map.set(
            key,
            &((paid_off + cost).as_nanos() as u64).to_le_bytes(),
            Some(paid_off + cost - now),
        );
    }
    allowed
}

/// The time that one event costs, and the period that the rate was given for.
pub struct Rate(Option<(Duration, Duration)>);

impl Rate {
    pub const OFF: Self = Self(None);

    /// Counts an event against the budget under `key`, unless that is spent.
    pub fn allows(&self, map: &Map, key: &[u8]) -> bool {
        self.0.is_none_or(|(cost, period)| spend(map, key, cost, period - cost))
    }

    /// So many times as many events in the same period.
    pub fn times(&self, factor: u16) -> Self {
        Self(self.0.map(|(cost, period)| (cost / factor.max(1).into(), period)))
    }
}

impl Param for Rate {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        let read = || {
            let (count, period) = text.split_once('/')?;
            let unit =
                [("s", 1), ("m", 60), ("h", 3600)].into_iter().find(|(unit, _)| *unit == period);
            let period = unit
                .map(|(_, seconds)| Duration::from_secs(seconds))
                .or(Duration::parse(period).ok())?;
            Some((period.checked_div(count.parse().ok()?)?, period))
        };
        if text == "off" {
            Ok(Self(None))
        } else {
            read().map(Some).map(Self).ok_or("a rate such as 5/s, 60/m or 3/10m, or off")
        }
    }
}

/// Whether a packet answers a request for a path that the node waits for.
///
/// Its signature is not checked yet, and forgeries leave the path wanted. So each peer gets only a
/// few tries for each destination, which are counted in `map`.
pub fn is_awaited(map: &Map, packet: &Packet) -> bool {
    const TRIES: Rate = Rate(Some((Duration::from_secs(5), Duration::from_secs(20))));
    let has_tries = || {
        let mut key = [0; 24];
        key[..8].copy_from_slice(&packet.interface().0.to_le_bytes());
        key[8..].copy_from_slice(packet.destination());
        TRIES.allows(map, &key)
    };
    packet.packet_type() == PacketType::Announce
        && host::is_path_wanted(packet.destination())
        && has_tries()
}

/// The hash of a full name such as `lxmf.delivery`.
#[derive(PartialEq)]
pub struct NameHash(pub [u8; 10]);

impl NameHash {
    /// The plain destination of this name.
    pub fn plain_destination(&self) -> [u8; 16] {
        truncated(&[&self.0])
    }
}

impl Param for NameHash {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        Ok(Self(truncated(&[text.as_bytes()])))
    }
}

/// The id of the link that a link request asks for.
pub fn link_id(request: &Packet) -> [u8; 16] {
    let keys = request.payload().get(..64).unwrap_or(request.payload());
    truncated(&[&[request.bytes()[0] & 0x0f], request.destination(), &[request.context()], keys])
}

/// How long a link's entry is kept after its last packet: longer than its slowest keep-alive.
pub const LINK_LIFETIME: Duration = Duration::from_secs(15 * 60);

fn truncated<const N: usize>(parts: &[&[u8]]) -> [u8; N] {
    let digest = parts.iter().fold(Sha256::new(), Digest::chain_update).finalize();
    core::array::from_fn(|index| digest[index])
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_pattern_matches_whole_names() {
        let matches =
            |pattern: &str, name: &str| super::matches(pattern.as_bytes(), name.as_bytes());
        assert!(matches("TCP*/Client-*", "TCPServerInterface/Client-10001"));
        assert!(matches("Roof?LoRa", "Roof LoRa") && matches("*a*b", "aabab") && matches("*", ""));
        assert!(!matches("LoRa", "LoRa 2") && !matches("*a*b", "aaba") && !matches("", "a"));
    }
}
