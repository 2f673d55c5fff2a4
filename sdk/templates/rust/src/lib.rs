#![no_std]
use rns_hooks_sdk::prelude::*;

about!("Drops packets that have come too far.");

params! {
    /// The most hops that a packet may have made.
    max_hops: u8 = "32",
}

static DROPPED: Counter = Counter::new("too_far");

#[hook(PreIngress)]
fn limit_hops(packet: &Packet) -> Verdict {
    if packet.hops() <= params().max_hops {
        return Verdict::Continue;
    }
    DROPPED.add(1);
    log!("dropped a packet for {} after {} hops", Hex(packet.destination()), packet.hops());
    Verdict::Drop
}

#[cfg(test)]
mod tests {
    use rns_hooks_sdk::testing;

    use super::*;

    #[test]
    fn only_a_packet_from_too_far_is_dropped() {
        let mut packet = testing::packet(PacketType::Data, [1; 16], b"hello");
        assert_eq!(limit_hops(&packet), Verdict::Continue);
        packet.set_hops(33);
        assert_eq!(limit_hops(&packet), Verdict::Drop);
    }
}
