#![no_std]
use core::net::IpAddr;

use rns_hooks_sdk::prelude::*;
use stock::{Kind, Range, Rate, is_awaited};

about!(
    "Bans addresses that reconnect in a loop, hold too many connections or keep flooding, for a time that grows. An IPv6 /64 counts as one address. A rate such as 150/m also allows that many at once; `off` lifts it."
);

params! {
    /// New connections from one address.
    connections: Rate = "150/m",
    /// The connections that one address may hold at a time. If unset, any number.
    max_connections: Option<u32> = "64",
    /// Announces, path requests and link requests from one address, together.
    requests: Rate = "6000/2m",
    /// Other packets from one address. Those of a link, and so of any transfer, never count.
    packets: Rate = "60000/m",
    /// How long an address's first ban lasts.
    first_ban: Duration = "10m",
    /// Each further ban lasts this many times as long, up to the hook's limit `longest_ban`.
    growth: u8 = "4",
    /// An address starts afresh when its latest ban began this long ago.
    forget_after: Duration = "14d",
    /// Addresses and ranges that are never judged. Tor and proxies on this machine bring everybody from loopback.
    exempt: List<Range> = "127.0.0.1,::1,fe80::/10",
}

static BUDGETS: Map = Map::new("budgets");
static ANSWERS: Map = Map::new("answers");
/// The seconds of each address's latest ban. Apart, so that passers-by cannot evict them.
static OFFENDERS: Map = Map::new("offenders");
static RECONNECTING: Counter = Counter::new("banned.reconnecting");
static CROWDING: Counter = Counter::new("banned.connections");
static FLOODING: Counter = Counter::new("banned.flooding");

// What an address has keys for.
const CONNECTIONS: u8 = b'c';
const REQUESTS: u8 = b'r';
const PACKETS: u8 = b'p';
const LATEST_BAN: u8 = b'b';
const JUST_BANNED: u8 = b'j';

const SECOND: Duration = Duration::from_secs(1);
/// The most that `longest_ban` can be.
const YEAR: u64 = 365 * 86_400;

#[init]
fn check() -> Result<(), &'static str> {
    if params().first_ban < SECOND {
        Err("the parameter `first_ban` must be at least 1s")
    } else if params().growth == 0 {
        Err("the parameter `growth` must be at least 1")
    } else if params().max_connections == Some(0) {
        Err("the parameter `max_connections` must be at least 1, or unset")
    } else {
        Ok(())
    }
}

#[hook(PeerConnecting)]
fn judge_connection(peer: &Peer) -> Verdict {
    let params = params();
    let Some(range) = judged(params, peer.address().ip()) else { return Verdict::Continue };
    let is_full = |most: u32| host::count_peers(range.address, range.prefix) >= most as usize;
    if !params.connections.allows(&BUDGETS, &range.key(CONNECTIONS)) {
        ban(range, "reconnects in a loop", &RECONNECTING)
    } else if params.max_connections.is_some_and(is_full) {
        ban(range, "holds too many connections", &CROWDING)
    } else {
        Verdict::Continue
    }
}

/// Comes before the filters at `PostIngress`, so what they drop still counts.
#[hook(PreIngress)]
fn judge_packet(packet: &Packet) -> Verdict {
    let params = params();
    let kind = Kind::of(packet);
    let (budget, rate) = match kind {
        Kind::Data | Kind::Proof if is_of_link(packet) => return Verdict::Continue,
        Kind::Data | Kind::Proof => (PACKETS, &params.packets),
        Kind::Announce | Kind::PathRequest | Kind::LinkRequest => (REQUESTS, &params.requests),
    };
    // Programs on the shared instance have no address, and nor has anything but a listener's peer.
    let range = packet.interface().address().and_then(|own| judged(params, own.ip()));
    let Some(range) = range else { return Verdict::Continue };
    if is_awaited(&ANSWERS, packet) || rate.allows(&BUDGETS, &range.key(budget)) {
        Verdict::Continue
    } else {
        ban(range, "keeps flooding", &FLOODING)
    }
}

fn is_of_link(packet: &Packet) -> bool {
    packet.destination_type() == DestinationType::Link
        && host::link_state(packet.destination()).is_some()
}

/// The addresses that answer for what this one does; `None` if it is exempt.
fn judged(params: &Params, address: IpAddr) -> Option<Range> {
    // A ban of the whole /64 must not hit an exempt address in it.
    [Range::around(address), Range::only(address)]
        .into_iter()
        .find(|range| !params.exempt.iter().any(|exempt| exempt.overlaps(range)))
}

fn ban(range: Range, reason: &str, banned: &Counter) -> Verdict {
    // What the node had read before the ban took effect is no second offence.
    if BUDGETS.contains(&range.key(JUST_BANNED)) {
        return Verdict::Drop;
    }
    let params = params();
    let record = range.key(LATEST_BAN);
    let grown = OFFENDERS
        .number(&record)
        .map_or(0, |latest| latest.unsigned_abs().saturating_mul(params.growth.into()));
    let seconds = grown.max(params.first_ban.as_secs()).min(YEAR);
    // If the node takes no more bans for now, the budget stays spent and the next offence asks again.
    if host::ban(range.address, range.prefix, Duration::from_secs(seconds), reason) {
        OFFENDERS.set(&record, &seconds.to_le_bytes(), Some(params.forget_after));
        BUDGETS.set(&range.key(JUST_BANNED), &[], Some(SECOND));
        // So that an address that an operator lets back in is not banned again at once.
        for budget in [CONNECTIONS, REQUESTS, PACKETS] {
            BUDGETS.delete(&range.key(budget));
        }
        banned.add(1);
        log!("banned {}/{} for up to {seconds} s: it {reason}", range.address, range.prefix);
    }
    Verdict::Drop
}

#[cfg(test)]
mod tests {
    use core::net::SocketAddr;

    use rns_hooks_sdk::testing;

    use super::*;

    const ADDRESS: &str = "192.0.2.1";

    fn socket(address: &str) -> SocketAddr {
        SocketAddr::new(address.parse().unwrap(), 4000)
    }

    fn connect(address: &str) -> bool {
        judge_connection(&testing::peer(socket(address))) == Verdict::Continue
    }

    fn wait(time: Duration) {
        testing::host(|host| host.now += time);
    }

    fn bans() -> usize {
        testing::host(|host| host.bans.len())
    }

    fn latest_ban() -> testing::Ban {
        testing::host(|host| host.bans.last().cloned()).unwrap()
    }

    #[test]
    fn two_hundred_connections_in_ten_seconds_get_one_ban() {
        for _ in 0..200 {
            connect(ADDRESS);
            wait(Duration::from_millis(50));
        }
        assert_eq!((bans(), &*latest_ban().reason), (1, "reconnects in a loop"));
    }

    #[test]
    fn a_dozen_users_who_all_reconnect_every_five_seconds_for_an_hour_get_none() {
        // The node has not yet noticed that their last three connections are dead.
        testing::host(|host| host.peers.extend((10..46).map(|id| (id, (1, socket(ADDRESS))))));
        for _ in 0..720 {
            assert!((0..12).all(|_| connect(ADDRESS)));
            wait(5 * SECOND);
        }
    }

    #[test]
    fn each_ban_is_longer_until_the_address_is_forgotten() {
        testing::host(|host| host.params.insert("connections", "1/h"));
        let offend = |pause: u32| {
            wait(pause * SECOND);
            assert_eq!([(); 4].map(|()| connect(ADDRESS)), [true, false, true, false]);
            testing::host(|host| host.maps.retain(|(map, _), _| map != "budgets"));
            (latest_ban().until - testing::host(|host| host.now)).as_secs()
        };
        assert_eq!([0, 600, 2400, 15 * 86_400].map(offend), [600, 2400, 9600, 600]);
    }

    #[test]
    fn an_ipv6_network_is_banned_as_one_unless_part_of_it_is_exempt() {
        let params = [("connections", "1/h"), ("exempt", "2001:db8:1::5")];
        testing::host(|host| host.params.extend(params));
        assert_eq!(["2001:db8::1", "2001:db8::2"].map(connect), [true, false]);
        assert_eq!(latest_ban().prefix, 64);
        assert_eq!(["2001:db8:1::5"; 2].map(connect), [true, true]);
        assert_eq!(["2001:db8:1::6"; 2].map(connect), [true, false]);
        assert_eq!(latest_ban().prefix, 128);
    }

    #[test]
    fn only_packets_of_a_link_that_the_node_knows_are_free() {
        testing::host(|host| {
            host.params.insert("packets", "2/h");
            host.peers.insert(7, (1, socket(ADDRESS)));
            host.links.insert([1; 16], 2);
        });
        let passes = |link: u8| {
            let bytes = [&[0x0c, 0][..], &[link; 16], &[0, 0]].concat();
            judge_packet(&testing::raw_packet(&bytes, Interface(7), true)) == Verdict::Continue
        };
        assert_eq!([1, 1, 1, 2, 2, 2].map(passes), [true, true, true, true, true, false]);
        assert_eq!(latest_ban().reason, "keeps flooding");
    }
}
