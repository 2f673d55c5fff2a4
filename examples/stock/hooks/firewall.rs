#![no_std]
use core::ops::RangeInclusive;

use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind, LINK_LIFETIME, fits, link_id};

about!(
    "Passes or drops packets by ordered rules, and can let in only answers to what the inside began."
);

params! {
    /// Up to 32 rules with `;` between; the first that matches decides. Each is `allow` or `drop`, then any of: in, out, interface=PATTERN, type=TYPE, destination=HASH, hops=N, hops>N, hops<N.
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

struct Rules([Option<Rule>; 32]);

impl Rules {
    fn iter(&self) -> impl Iterator<Item = (usize, &Rule)> {
        self.0.iter().map_while(Option::as_ref).enumerate()
    }

    fn first_match(&self, packet: &Packet) -> Option<&Rule> {
        let (named, kind) = (self.naming(packet.interface()), Kind::of(packet));
        let found =
            self.iter().find(|(index, rule)| named >> index & 1 == 1 && rule.matches(packet, kind));
        found.map(|(_, rule)| rule)
    }

    /// A bit for each rule whose pattern fits the interface. Matching names anew for each packet
    /// would be costly enough for a flood to get the firewall suspended.
    fn naming(&self, interface: Interface) -> u32 {
        static KNOWN: State<[(u64, u32); 1024]> = State::new([(0, 0); 1024]);
        KNOWN.with(|known| {
            let slot = &mut known[interface.0 as usize % 1024];
            if slot.0 != interface.0 || slot.0 == 0 {
                let name = interface.name();
                let fitting = self.iter().filter(|(_, rule)| fits(rule.interface, &name));
                // An interface that has no name yet is asked about again.
                let id = if name.is_empty() { 0 } else { interface.0 };
                *slot = (id, fitting.map(|(index, _)| 1 << index).sum());
            }
            slot.1
        })
    }
}

struct Rule {
    allows: bool,
    incoming: Option<bool>,
    interface: &'static str,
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
            kind: None,
            destination: None,
            hops: 0..=255,
        };
        for word in words {
            let (field, value) =
                word.split_at(word.find(['=', '<', '>']).map_or(word.len(), |sign| sign + 1));
            let (hops, (least, most)) =
                (|| u8::parse(value).ok().map(i16::from), rule.hops.clone().into_inner());
            match field {
                "in" | "out" if rule.incoming.is_none() => rule.incoming = Some(field == "in"),
                "interface=" if rule.interface == "*" && !value.is_empty() => {
                    rule.interface = value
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
        let mut rules = Self([const { None }; 32]);
        for (index, rule) in
            text.split(';').map(str::trim_ascii).filter(|rule| !rule.is_empty()).enumerate()
        {
            let unreadable = || {
                host::fail(&Text::<256>::format(format_args!(
                    "the rule `{rule}` cannot be read; see `hook stock firewall`"
                )))
            };
            *rules.0.get_mut(index).ok_or("at most 32 rules")? =
                Some(Rule::parse(rule).unwrap_or_else(unreadable));
        }
        Ok(rules)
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
    fn a_rule_with_an_unknown_or_repeated_word_is_refused() {
        for rule in [
            "deny in",
            "drop hops",
            "drop type=data type=proof",
            "drop destination=12",
            "drop in out",
        ] {
            assert!(Rule::parse(rule).is_none(), "{rule}");
        }
    }
}
