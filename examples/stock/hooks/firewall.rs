#![no_std]
use core::cell::LazyCell;
use core::ops::RangeInclusive;

use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind, LINK_LIFETIME, Range, link_id};

about!(
    "Passes or drops packets by ordered rules, and can let in only answers to what the inside began."
);

params! {
    /// Up to 32 rules with `;` between; the first that matches decides. Each is `allow` or `drop`, then any of: in, out, interface=PATTERN, address=ADDRESS or CIDR, type=TYPE, destination=HASH, hops=N, hops>N, hops<N.
    rules: Rules = "",
    /// Interfaces from which, unless a rule allows more, only answers come in: proofs, path responses, and links that were asked for from inside.
    answers_only: Interfaces = "",
    /// Whether to drop what no rule matches.
    default_drop: bool = "no",
}

/// The destinations to which answers are expected.
static EXPECTED: Map = Map::new("expected");
static BY_RULE: Counter = Counter::new("dropped.rule");
static UNASKED: Counter = Counter::new("dropped.unasked");
static BY_DEFAULT: Counter = Counter::new("dropped.default");
const ANSWER_WITHIN: Duration = Duration::from_secs(120);

#[hook(PostIngress, PreEgress)]
fn filter(packet: &Packet) -> Verdict {
    let params = params();
    let is_outside = params.answers_only.contains(packet.interface());
    let dropped = match params.rules.first_match(packet) {
        Some(rule) => (!rule.allows).then_some(&BY_RULE),
        None if is_outside && packet.is_incoming() => (!is_answer(packet)).then_some(&UNASKED),
        None => params.default_drop.then_some(&BY_DEFAULT),
    };
    if let Some(counter) = dropped {
        counter.add(1);
        return Verdict::Drop;
    }
    if is_outside && !packet.is_incoming() {
        expect_answer(packet);
    }
    Verdict::Continue
}

fn expect_answer(packet: &Packet) {
    match (Kind::of(packet), packet.destination_type(), packet.requested_path()) {
        (_, _, Some(wanted)) => EXPECTED.set(&key(b'a', wanted), &[], Some(ANSWER_WITHIN)),
        (Kind::LinkRequest, ..) => {
            EXPECTED.set(&key(b'l', &link_id(packet)), &[], Some(ANSWER_WITHIN))
        }
        (_, DestinationType::Link, _) => {
            EXPECTED.set(&key(b'l', packet.destination()), &[], Some(LINK_LIFETIME))
        }
        (Kind::Data, DestinationType::Single, _) => {
            EXPECTED.set(&key(b'p', &packet.hash()[..16]), &[], Some(ANSWER_WITHIN))
        }
        _ => false,
    };
}

fn is_answer(packet: &Packet) -> bool {
    let kind = match (packet.packet_type(), packet.destination_type()) {
        (PacketType::Announce, _) => b'a',
        (_, DestinationType::Link) => b'l',
        (PacketType::Proof, _) => b'p',
        _ => return false,
    };
    EXPECTED.contains(&key(kind, packet.destination()))
}

fn key(kind: u8, hash: &[u8]) -> [u8; 17] {
    let mut key = [kind; 17];
    key[1..].copy_from_slice(hash);
    key
}

struct Rules {
    list: [Option<Rule>; 32],
    /// Each rule's pattern, in the same order.
    interfaces: Interfaces,
}

impl Rules {
    fn first_match(&self, packet: &Packet) -> Option<&Rule> {
        let named = self.interfaces.matching(packet.interface());
        let kind = Kind::of(packet);
        let peer = LazyCell::new(|| packet.interface().address());
        let has_peer = |range: &Range| peer.is_some_and(|peer| range.contains(peer.ip()));
        let mut rules = self.list.iter().map_while(Option::as_ref).enumerate();
        let found = rules.find(|(index, rule)| {
            named >> index & 1 == 1
                && rule.matches(packet, kind)
                && rule.address.as_ref().is_none_or(has_peer)
        });
        found.map(|(_, rule)| rule)
    }
}

struct Rule {
    allows: bool,
    incoming: Option<bool>,
    interface: &'static str,
    /// Of the listener's peer that the packet comes from or goes to.
    address: Option<Range>,
    kind: Option<Kind>,
    /// A path request counts as being for the destination that it asks about.
    destination: Option<[u8; 16]>,
    hops: RangeInclusive<i16>,
}

impl Rule {
    fn matches(&self, packet: &Packet, kind: Kind) -> bool {
        self.incoming.is_none_or(|incoming| incoming == packet.is_incoming())
            && self.kind.is_none_or(|own| own == kind)
            && self
                .destination
                .is_none_or(|hash| hash == *packet.requested_path().unwrap_or(packet.destination()))
            && self.hops.contains(&packet.hops().into())
    }

    fn parse(text: &'static str) -> Option<Self> {
        let mut words = text.split_ascii_whitespace();
        let allows = words.next().filter(|word| matches!(*word, "allow" | "drop"))? == "allow";
        let mut rule = Self {
            allows,
            incoming: None,
            interface: "*",
            address: None,
            kind: None,
            destination: None,
            hops: 0..=255,
        };
        for word in words {
            let (field, value) =
                word.split_at(word.find(['=', '<', '>']).map_or(word.len(), |sign| sign + 1));
            let hops = || u8::parse(value).ok().map(i16::from);
            let (least, most) = rule.hops.clone().into_inner();
            match field {
                "in" | "out" if rule.incoming.is_none() => rule.incoming = Some(field == "in"),
                "interface=" if rule.interface == "*" && !value.is_empty() => {
                    rule.interface = value
                }
                "address=" if rule.address.is_none() => {
                    rule.address = Some(Range::parse(value).ok()?)
                }
                "type=" if rule.kind.is_none() => rule.kind = Some(Kind::parse(value).ok()?),
                "destination=" if rule.destination.is_none() => {
                    rule.destination = Some(Param::parse(value).ok()?)
                }
                "hops=" => rule.hops = hops()?.max(least)..=hops()?.min(most),
                "hops>" => rule.hops = (hops()? + 1).max(least)..=most,
                "hops<" => rule.hops = least..=(hops()? - 1).min(most),
                _ => return None,
            }
        }
        Some(rule)
    }
}

impl Param for Rules {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        let mut list = [const { None }; 32];
        for (index, rule) in
            text.split(';').map(str::trim_ascii).filter(|rule| !rule.is_empty()).enumerate()
        {
            let unreadable = || {
                host::fail(&Text::<256>::format(format_args!(
                    "the rule `{rule}` cannot be read; see `hook stock firewall`"
                )))
            };
            *list.get_mut(index).ok_or("at most 32 rules")? =
                Some(Rule::parse(rule).unwrap_or_else(unreadable));
        }
        let interfaces = Interfaces::new(list.iter().flatten().map(|rule| rule.interface));
        Ok(Self { list, interfaces })
    }
}

#[cfg(test)]
mod tests {
    use rns_hooks_sdk::testing;

    use super::*;

    #[test]
    fn the_first_rule_that_matches_decides() {
        testing::host(|host| host.params.insert("rules", "allow in hops>1 hops<3; drop type=data"));
        let verdicts = [1, 2, 3].map(|hops| {
            let mut packet = testing::packet(PacketType::Data, [1; 16], b"x");
            packet.set_hops(hops);
            filter(&packet)
        });
        assert_eq!(verdicts, [Verdict::Drop, Verdict::Continue, Verdict::Drop]);
    }

    #[test]
    fn a_peer_is_matched_by_its_listener_and_its_address() {
        let rules = "allow address=192.0.2.7; drop address=2001:db8::/32; drop interface=Public";
        testing::host(|host| {
            host.params.insert("rules", rules);
            host.interfaces.extend([(1, ("Public", None)), (2, ("Private", None))]);
            host.peers.insert(10, (1, "192.0.2.7:1".parse().unwrap()));
            host.peers.insert(11, (1, "192.0.2.8:1".parse().unwrap()));
            host.peers.insert(12, (2, "[2001:db8::1]:1".parse().unwrap()));
            host.peers.insert(13, (2, "[2001:db9::1]:1".parse().unwrap()));
        });
        let passes =
            |id| filter(&testing::raw_packet(&[0; 20], Interface(id), true)) == Verdict::Continue;
        assert_eq!([10, 11, 12, 13, 3].map(passes), [true, false, false, true, true]);
    }

    #[test]
    fn a_rule_with_an_unknown_or_repeated_word_is_refused() {
        for rule in [
            "deny in",
            "drop hops",
            "drop type=data type=proof",
            "drop destination=12",
            "drop in out",
            "drop address=192.0.2.0/33",
            "drop address=::1 address=::2",
        ] {
            assert!(Rule::parse(rule).is_none(), "{rule}");
        }
    }
}
