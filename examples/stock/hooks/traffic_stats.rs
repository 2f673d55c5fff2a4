#![no_std]
use core::cell::OnceCell;

use rns_hooks_sdk::prelude::*;
use stock::Kind;

about!(
    "Counts packets and bytes by direction, interface and type. Trigger it for the top talkers: the destinations and the peers with the most bytes coming in.",
    role = observer
);

params! {
    /// How many top talkers to list, up to 32.
    top: u8 = "10",
}

/// By a hash of the interface's id and the direction, so that names are rarely looked up.
static COUNTERS: State<[Option<Counters>; 64]> = State::new([const { None }; 64]);
static DESTINATIONS: State<Top<[u8; 16]>> = State::new(Top([([0; 16], 0); 32]));
static PEERS: State<Top<u64>> = State::new(Top([(0, 0); 32]));

#[hook(PreIngress, PreEgress)]
fn count(packet: &Packet) {
    let interface = packet.interface();
    let incoming = packet.is_incoming();
    let len = packet.frame_len() as u64;
    COUNTERS.with(|cache| {
        let slot = &mut cache[(interface.0 as usize % 32) * 2 + usize::from(incoming)];
        slot.take_if(|counters| counters.interface != interface);
        let counters =
            slot.get_or_insert(Counters { interface, by_kind: [const { OnceCell::new() }; 6] });
        let kind = Kind::of(packet);
        for (index, name, amount) in [(kind as usize, kind.name(), 1), (5, "bytes", len)] {
            let counter = counters.by_kind[index]
                .get_or_init(|| Counter::open(&counter_name(interface, incoming, name)));
            counter.iter().for_each(|counter| counter.add(amount));
        }
    });
    if incoming {
        DESTINATIONS.with(|top| top.add(*packet.destination(), len));
        PEERS.with(|top| top.add(interface.0, len));
    }
}

#[hook(Tick)]
fn report(tick: &Tick) {
    if tick.is_triggered() {
        DESTINATIONS.with(|top| {
            top.ranked().for_each(|(hash, bytes)| reply!("destination {} {bytes}\n", Hex(hash)))
        });
        PEERS.with(|top| {
            top.ranked().for_each(|(id, bytes)| {
                reply!("interface {id} {bytes} {}\n", Interface(*id).name())
            })
        });
    }
}

struct Counters {
    interface: Interface,
    /// For each kind, and then for bytes: each is opened when it is first needed, which may be refused.
    by_kind: [OnceCell<Option<Counter>>; 6],
}

/// A listener's peers come and go, so they are counted together, under what is before the `/`.
fn counter_name(interface: Interface, incoming: bool, what: &str) -> Text<64> {
    let full = interface.name();
    let mut name = Text::new();
    name.push(if incoming { "in." } else { "out." });
    for character in full.chars().take_while(|character| *character != '/').take(40) {
        name.push(
            if character.is_ascii_alphanumeric() { character } else { '_' }
                .encode_utf8(&mut [0; 1]),
        );
    }
    name.push(".");
    name.push(what);
    name
}

/// The Space-Saving algorithm: a newcomer takes over the smallest total. A total may so be too
/// high, but whoever has over a 32nd of all bytes is certain to be listed.
struct Top<K>([(K, u64); 32]);

impl<K: PartialEq> Top<K> {
    fn add(&mut self, key: K, amount: u64) {
        let mut index = self.0.iter().position(|entry| entry.0 == key).unwrap_or(31);
        self.0[index] = (key, self.0[index].1 + amount);
        while index > 0 && self.0[index].1 > self.0[index - 1].1 {
            self.0.swap(index, index - 1);
            index -= 1;
        }
    }

    fn ranked(&self) -> impl Iterator<Item = &(K, u64)> {
        self.0.iter().take(params().top.into()).filter(|entry| entry.1 > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heavy_talker_stays_on_top_among_many_light_ones() {
        let mut top = Top([(0u32, 0); 32]);
        for light in 1000..2000 {
            top.add(light, 10);
            top.add(7, 5);
        }
        assert_eq!(top.ranked().next().map(|entry| entry.0), Some(7));
    }
}
