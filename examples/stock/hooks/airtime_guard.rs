#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind, spend};

about!(
    "Gives each slow outgoing interface a budget of airtime from its bitrate. Announces and path requests are shed first, then link requests, then the rest."
);

params! {
    /// The percentage of the channel's time that this node may fill.
    share: u8 = "25",
    /// How much unused budget is saved up, as the time in which it is earned.
    burst: Duration = "60s",
    /// Guard only interfaces slower than this many bits a second.
    slower_than: u64 = "100000",
    /// Guard only these interfaces.
    interfaces: Interfaces = "*",
    /// The speed to assume for those of them whose own is unknown. If unset, they are not guarded.
    assume_bitrate: Option<u64> = "",
}

static BUDGETS: Map = Map::new("budgets");
static SHED: [Counter; 5] = [
    Counter::new("shed.data"),
    Counter::new("shed.announce"),
    Counter::new("shed.link_request"),
    Counter::new("shed.proof"),
    Counter::new("shed.path_request"),
];

#[init]
fn check() -> Result<(), &'static str> {
    if (1..=100).contains(&params().share) {
        Ok(())
    } else {
        Err("the parameter `share` must be from 1 to 100")
    }
}

#[hook(PreEgress)]
fn guard(packet: &Packet) -> Verdict {
    let (params, interface) = (params(), packet.interface());
    let bitrate = interface
        .bitrate()
        .or(params.assume_bitrate)
        .filter(|bitrate| (1..params.slower_than).contains(bitrate));
    let Some(bitrate) = bitrate.filter(|_| params.interfaces.contains(interface)) else {
        return Verdict::Continue;
    };
    // The time in which the share earns this packet's airtime.
    let cost = Duration::from_micros(
        packet.frame_len() as u64 * 8 * 100_000_000 / bitrate / u64::from(params.share),
    );
    let kind = Kind::of(packet);
    let credit = match kind {
        Kind::Announce | Kind::PathRequest => params.burst / 4,
        Kind::LinkRequest => params.burst / 2,
        Kind::Data | Kind::Proof => params.burst,
    };
    if spend(&BUDGETS, &interface.0.to_le_bytes(), cost, credit) {
        return Verdict::Continue;
    }
    SHED[kind as usize].add(1);
    Verdict::Drop
}

#[cfg(test)]
mod tests {
    use rns_hooks_sdk::testing;

    use super::*;

    #[test]
    fn over_an_hour_of_flooding_the_channel_carries_its_share() {
        testing::host(|host| host.interfaces.insert(1, ("LoRa", Some(1200))));
        let packet = testing::packet(PacketType::Data, [1; 16], &[0; 131]);
        let sent = (0..3600).filter(|_| {
            testing::host(|host| host.now += Duration::from_secs(1));
            guard(&packet) == Verdict::Continue
        });
        // Each packet is one second of airtime: a quarter of the hour, and of the saved-up minute.
        assert_eq!(sent.count(), 915);
    }
}
