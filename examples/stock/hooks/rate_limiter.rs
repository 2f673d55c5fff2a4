#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind, Range, Rate, is_awaited};

about!(
    "Limits announces, path requests and link requests from each peer and each address. A rate such as 60/m also allows that many at once; `off` lifts it."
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
    /// All connections from one address, or one IPv6 /64, together get this many times each rate. If unset, addresses are not limited.
    address_factor: Option<u16> = "2",
    /// Addresses and ranges that many users share, such as a proxy's. Their peers are limited only one by one.
    shared_addresses: List<Range> = "",
    /// Interfaces that are not limited.
    exempt: Interfaces = "LocalInterface*",
}

/// Apart, so that a flood of subjects cannot evict the peers' own budgets, nor a run of new
/// connections those of the addresses.
static ADDRESSES: Map = Map::new("addresses");
static PEERS: Map = Map::new("peers");
static SUBJECTS: Map = Map::new("subjects");
static ANNOUNCES: Counter = Counter::new("dropped.announce");
static PATH_REQUESTS: Counter = Counter::new("dropped.path_request");
static LINK_REQUESTS: Counter = Counter::new("dropped.link_request");

#[init]
fn check() -> Result<(), &'static str> {
    match params().address_factor {
        Some(0) => Err("the parameter `address_factor` must be at least 1, or unset"),
        _ => Ok(()),
    }
}

/// Comes before the node checks a signature, so a flood costs it next to nothing.
#[hook(PostIngress)]
fn limit_peer(packet: &Packet) -> Verdict {
    let params = params();
    let kind = Kind::of(packet);
    let peer = packet.interface();
    let (budget, per_peer, per_subject, dropped) = match kind {
        Kind::Announce if host::has_path(packet.destination()) => {
            (b'k', &params.known_announces_per_peer, &Rate::OFF, &ANNOUNCES)
        }
        Kind::Announce => (b'a', &params.announces_per_peer, &Rate::OFF, &ANNOUNCES),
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
    if params.exempt.contains(peer) || is_awaited(&SUBJECTS, packet) {
        return Verdict::Continue;
    }
    let subject = packet.requested_path().unwrap_or(packet.destination());
    verdict(Limits { budget, per_peer, per_subject }.allow(peer, subject), dropped)
}

#[hook(AnnounceReceived)]
fn limit_identity(announce: &Announce) -> Verdict {
    let params = params();
    let peer = announce.interface();
    let limits =
        Limits { budget: b'i', per_peer: &Rate::OFF, per_subject: &params.announces_per_identity };
    let allowed = params.exempt.contains(peer)
        || host::is_path_wanted(announce.destination())
        || limits.allow(peer, announce.identity());
    verdict(allowed, &ANNOUNCES)
}

/// The rates for one kind of packet.
struct Limits<'a> {
    /// Tells their keys from those of other kinds.
    budget: u8,
    per_peer: &'a Rate,
    per_subject: &'a Rate,
}

impl Limits<'_> {
    /// An address pays only for what its peer was allowed, so that one flooding connection leaves
    /// something for the others behind the same NAT.
    fn allow(&self, peer: Interface, subject: &[u8; 16]) -> bool {
        let key = key(self.budget, peer, subject);
        self.per_subject.allows(&SUBJECTS, &key)
            && self.per_peer.allows(&PEERS, &key[..9])
            && self.allow_address(peer, subject)
    }

    fn allow_address(&self, peer: Interface, subject: &[u8; 16]) -> bool {
        let params = params();
        let is_shared = |address| params.shared_addresses.iter().any(|own| own.contains(address));
        let address = peer.address().map(|own| own.ip()).filter(|own| !is_shared(*own));
        let Some((address, factor)) = address.zip(params.address_factor) else { return true };
        let mut key = [0; 34];
        key[..18].copy_from_slice(&Range::around(address).key(self.budget));
        key[18..].copy_from_slice(subject);
        self.per_subject.times(factor).allows(&SUBJECTS, &key)
            && self.per_peer.times(factor).allows(&ADDRESSES, &key[..18])
    }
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

    /// Connects a new peer, and says how many of ten announces from it pass.
    fn flood(id: u8, address: &str) -> usize {
        let address = core::net::SocketAddr::new(address.parse().unwrap(), 4000);
        testing::host(|host| host.peers = [(id.into(), (1, address))].into());
        let passes = |n: &u8| {
            let bytes = [&[1, 0][..], &[*n; 16], &[0, 0]].concat();
            limit_peer(&testing::raw_packet(&bytes, Interface(id.into()), true))
                == Verdict::Continue
        };
        (0..10).filter(passes).count()
    }

    #[test]
    fn the_budget_of_an_address_or_an_ipv6_network_outlasts_its_connections() {
        let params = [("announces_per_peer", "3/m"), ("shared_addresses", "10.0.0.0/8")];
        testing::host(|host| host.params.extend(params));
        assert_eq!([2, 3, 4].map(|id| flood(id, "192.0.2.1")), [3, 3, 0]);
        assert_eq!([5, 6, 7].map(|id| flood(id, "10.0.0.1")), [3, 3, 3]);
        let peers = [(8, "2001:db8::1"), (9, "2001:db8::2"), (10, "2001:db8::3")];
        assert_eq!(peers.map(|(id, address)| flood(id, address)), [3, 3, 0]);
        assert_eq!(flood(11, "2001:db8:0:1::1"), 3);
    }

    #[test]
    fn a_wanted_path_passes_a_spent_budget_but_not_without_end() {
        testing::host(|host| {
            host.params.insert("announces_per_peer", "1/h");
            host.wanted_paths.insert([9; 16]);
        });
        let passes = |n: &u8| {
            limit_peer(&testing::packet(PacketType::Announce, [*n; 16], b"x")) == Verdict::Continue
        };
        assert_eq!([1, 2].each_ref().map(passes), [true, false]);
        assert_eq!([9; 100].into_iter().filter(passes).count(), 4);
    }
}
