#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind, spend};

about!(
    "Limits announces, path requests and link requests from each peer. A rate such as 60/m also allows that many at once; `off` lifts it."
);

params! {
    /// Announces from one peer of destinations with no path yet. This is what stops rotating identities.
    announces_per_peer: Rate = "120/m",
    /// Announces from one peer of destinations that have a path, so that a flood of new ones spares them.
    known_announces_per_peer: Rate = "600/m",
    /// Announces of one identity through one peer. Counted for each peer, so that no peer can use up another's by replaying.
    announces_per_identity: Rate = "12/m",
    /// Path requests from one peer.
    path_requests_per_peer: Rate = "120/m",
    /// Path requests from one peer for one destination.
    path_requests_per_destination: Rate = "12/m",
    /// Link requests from one peer.
    link_requests_per_peer: Rate = "300/m",
    /// Link requests from one peer to one destination.
    link_requests_per_destination: Rate = "60/m",
    /// Interfaces that are not limited.
    exempt: Interfaces = "LocalInterface*",
}

/// Apart, so that a flood of subjects cannot evict the peers' own budgets.
static PEERS: Map = Map::new("peers");
static SUBJECTS: Map = Map::new("subjects");
static ANNOUNCES: Counter = Counter::new("dropped.announce");
static PATH_REQUESTS: Counter = Counter::new("dropped.path_request");
static LINK_REQUESTS: Counter = Counter::new("dropped.link_request");

/// Comes before the node checks a signature, so a flood costs it next to nothing.
#[hook(PostIngress)]
fn limit_peer(packet: &Packet) -> Verdict {
    let (params, kind, peer) = (params(), Kind::of(packet), packet.interface());
    let (budget, per_peer, per_subject, dropped) = match kind {
        Kind::Announce if host::has_path(packet.destination()) => {
            (b'k', &params.known_announces_per_peer, &Rate(None), &ANNOUNCES)
        }
        Kind::Announce => (b'a', &params.announces_per_peer, &Rate(None), &ANNOUNCES),
        Kind::PathRequest => (
            b'p',
            &params.path_requests_per_peer,
            &params.path_requests_per_destination,
            &PATH_REQUESTS,
        ),
        Kind::LinkRequest => (
            b'l',
            &params.link_requests_per_peer,
            &params.link_requests_per_destination,
            &LINK_REQUESTS,
        ),
        Kind::Data | Kind::Proof => return Verdict::Continue,
    };
    let key = key(budget, peer, packet.requested_path().unwrap_or(packet.destination()));
    let allowed = params.exempt.contains(peer)
        || per_subject.allows(&SUBJECTS, &key) && per_peer.allows(&PEERS, &key[..9]);
    verdict(allowed, dropped)
}

#[hook(AnnounceReceived)]
fn limit_identity(announce: &Announce) -> Verdict {
    let key = key(b'i', announce.interface(), announce.identity());
    verdict(
        params().exempt.contains(announce.interface())
            || params().announces_per_identity.allows(&SUBJECTS, &key),
        &ANNOUNCES,
    )
}

fn verdict(allowed: bool, dropped: &Counter) -> Verdict {
    if allowed {
        return Verdict::Continue;
    }
    dropped.add(1);
    Verdict::Drop
}

fn key(budget: u8, peer: Interface, subject: &[u8; 16]) -> [u8; 25] {
    let mut key = [budget; 25];
    key[1..9].copy_from_slice(&peer.0.to_le_bytes());
    key[9..].copy_from_slice(subject);
    key
}

/// The time that one event costs, and the period that the rate was given for.
struct Rate(Option<(Duration, Duration)>);

impl Rate {
    fn allows(&self, map: &Map, key: &[u8]) -> bool {
        self.0.is_none_or(|(cost, period)| spend(map, key, cost, period - cost))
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

#[cfg(test)]
mod tests {
    use rns_hooks_sdk::testing;

    use super::*;

    #[test]
    fn a_burst_passes_and_then_one_more_for_each_share_of_the_period() {
        testing::host(|host| host.params.insert("announces_per_peer", "3/m"));
        let passes = |n: u8| {
            limit_peer(&testing::packet(PacketType::Announce, [n; 16], b"x")) == Verdict::Continue
        };
        assert_eq!([1, 2, 3, 4].map(passes), [true, true, true, false]);
        testing::host(|host| host.now += Duration::from_secs(20));
        assert_eq!([5, 6].map(passes), [true, false]);
    }
}
