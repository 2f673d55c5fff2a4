#![no_std]
use rns_hooks_sdk::prelude::*;
use stock::{Interfaces, Kind, spend};

about!(
    "Gives each slow outgoing interface a budget of airtime. When that runs short, it refuses what is new, announces first, and lets transfers that have begun finish."
);

params! {
    /// The percentage of the channel's time that this node may fill.
    share: u8 = "25",
    /// How much unused budget is saved up, as the time in which it is earned.
    burst: Duration = "60s",
    /// How much a link may borrow to finish a transfer, as the time in which it is earned.
    overdraft: Duration = "10m",
    /// Guard only interfaces slower than this many bits a second.
    slower_than: u64 = "100000",
    /// Guard only these interfaces.
    interfaces: Interfaces = "*",
    /// The speed to assume for those of them whose own is unknown. `rns-ctl node` knows them all.
    assume_bitrate: Option<u64> = "",
}

static BUDGETS: Map = Map::new("budgets");
/// The microseconds that each link has borrowed on each interface.
static LOANS: Map = Map::new("loans");
static AIRTIME: Counter = Counter::new("airtime_us");
static BORROWED: Counter = Counter::new("borrowed");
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
    let Some(airtime) = guarded_airtime(packet) else {
        return Verdict::Continue;
    };
    let params = params();
    // The time in which the share earns this packet's airtime.
    let cost = airtime * 100 / u32::from(params.share);
    let kind = Kind::of(packet);
    let is_paid = match kind {
        Kind::Announce | Kind::PathRequest => pay(packet, cost, params.burst / 4),
        Kind::LinkRequest => pay(packet, cost, params.burst / 2),
        _ if has_begun(packet) => pay_or_borrow(packet, cost),
        Kind::Data | Kind::Proof => pay(packet, cost, params.burst),
    };
    if is_paid {
        AIRTIME.add(airtime.as_micros() as u64);
        return Verdict::Continue;
    }
    SHED[kind as usize].add(1);
    Verdict::Drop
}

/// `None` if the packet's interface is not guarded.
fn guarded_airtime(packet: &Packet) -> Option<Duration> {
    let params = params();
    let interface = packet.interface();
    let len = packet.frame_len();
    let own = interface.bitrate();
    if own.is_some() && params.assume_bitrate.is_some() && params.interfaces.contains(interface) {
        warn_of_own_speed(interface);
    }
    let bitrate = own.or(params.assume_bitrate)?;
    let is_guarded =
        (1..params.slower_than).contains(&bitrate) && params.interfaces.contains(interface);
    let assumed = || Duration::from_micros(len as u64 * 8_000_000 / bitrate);
    is_guarded.then(|| interface.airtime(len).unwrap_or_else(assumed))
}

fn warn_of_own_speed(interface: Interface) {
    static HAS_WARNED: State<bool> = State::new(false);
    if !HAS_WARNED.with(|has_warned| core::mem::replace(has_warned, true)) {
        let name = interface.name();
        log!("warning: `assume_bitrate` has no effect on `{name}`; set `bitrate` in its config");
    }
}

/// Whether shedding the packet would waste airtime that has been spent already.
fn has_begun(packet: &Packet) -> bool {
    match packet.destination_type() {
        DestinationType::Link => !matches!(packet.context(), LINK_ACCEPTANCE | RESOURCE_OFFER),
        _ => packet.packet_type() == PacketType::Proof,
    }
}

fn pay(packet: &Packet, cost: Duration, credit: Duration) -> bool {
    spend(&BUDGETS, &packet.interface().0.to_le_bytes(), cost, credit)
}

fn pay_or_borrow(packet: &Packet, cost: Duration) -> bool {
    let params = params();
    // Twice, so that a link that takes all that it may leaves room for the others to finish.
    let ceiling = params.burst + 2 * params.overdraft;
    let borrower = borrower(packet);
    let loan = Duration::from_micros(LOANS.number(&borrower).unwrap_or(0) as u64);
    // A loan is forgotten once the budget has had the time to recover from the ceiling.
    let record = |loan: Duration| {
        LOANS.set(&borrower, &(loan.as_micros() as u64).to_le_bytes(), Some(ceiling));
    };
    if loan > params.overdraft {
        // From now on it gets only what nothing else wants, or it would keep the budget in debt.
        let is_paid = pay(packet, cost, Duration::ZERO);
        if !is_paid {
            record(loan);
        }
        return is_paid;
    }
    if pay(packet, cost, params.burst) {
        return true;
    }
    let is_lent = pay(packet, cost, ceiling);
    if is_lent {
        record(loan + cost);
        BORROWED.add(1);
    }
    is_lent
}

/// The interface and the link. The proofs that belong to no link borrow as one.
fn borrower(packet: &Packet) -> [u8; 24] {
    let mut key = [0; 24];
    key[..8].copy_from_slice(&packet.interface().0.to_le_bytes());
    if packet.destination_type() == DestinationType::Link {
        key[8..].copy_from_slice(packet.destination());
    }
    key
}

// The contexts of the packets on a link that begin something.
const RESOURCE_OFFER: u8 = 0x02;
const LINK_ACCEPTANCE: u8 = 0xff;

#[cfg(test)]
mod tests {
    use rns_hooks_sdk::testing;

    use super::*;

    const DATA: u8 = 0x00;
    const ANNOUNCE: u8 = 0x01;
    const LINK_REQUEST: u8 = 0x02;
    const PROOF: u8 = 0x03;
    const ON_LINK: u8 = 0x0c;
    const PART: u8 = 0x01;

    /// Offers a packet that takes one second of airtime.
    fn passes(flags: u8, destination: u8, context: u8) -> bool {
        testing::host(|host| _ = host.interfaces.entry(1).or_insert(("LoRa", Some(1200))));
        let bytes = [&[flags, 0][..], &[destination; 16], &[context], &[0; 131]].concat();
        guard(&testing::raw_packet(&bytes, Interface(1), false)) == Verdict::Continue
    }

    fn wait(seconds: u64) {
        testing::host(|host| host.now += Duration::from_secs(seconds));
    }

    /// Offers a packet each second, and counts those that pass.
    fn flood(seconds: u64, flags: u8, destination: u8, context: u8) -> usize {
        (0..seconds).inspect(|_| wait(1)).filter(|_| passes(flags, destination, context)).count()
    }

    #[test]
    fn over_an_hour_of_flooding_the_channel_carries_its_share() {
        // A quarter of the hour, and of the saved-up minute.
        assert_eq!(flood(3600, DATA, 1, 0), 915);
    }

    #[test]
    fn a_transfer_finishes_while_all_that_is_new_waits_for_the_debt_to_be_paid() {
        assert_eq!(flood(100, ON_LINK, 1, PART), 100);
        let new = [
            (ANNOUNCE, 0),
            (LINK_REQUEST, 0),
            (DATA, 0),
            (ON_LINK, RESOURCE_OFFER),
            (ON_LINK | PROOF, LINK_ACCEPTANCE),
        ];
        assert!(new.iter().all(|(flags, context)| !passes(*flags, 1, *context)));
        assert!(passes(PROOF, 2, 0));
        wait(310);
        assert!(new.iter().all(|(flags, context)| passes(*flags, 1, *context)));
    }

    #[test]
    fn a_link_that_never_ends_is_cut_off_and_then_yields_to_everything() {
        // 21 from the savings and the share of that time, and 151 on loan.
        assert_eq!(flood(172, ON_LINK, 1, PART), 172);
        assert_eq!(flood(400, ON_LINK, 1, PART), 0);
        assert!(passes(ON_LINK, 2, PART));
        flood(200, ON_LINK, 1, PART);
        for _ in 0..120 {
            assert!((13..=15).contains(&flood(60, ON_LINK, 1, PART)));
            assert!(passes(ANNOUNCE, 3, 0));
        }
    }

    #[test]
    fn a_link_that_was_cut_off_may_borrow_again_after_a_rest() {
        flood(200, ON_LINK, 1, PART);
        wait(1261);
        assert_eq!(flood(100, ON_LINK, 1, PART), 100);
    }

    #[test]
    fn many_links_together_stop_at_the_ceiling() {
        let sent = (0..1000).filter(|number| passes(ON_LINK, *number as u8, PART));
        assert_eq!(sent.count(), (60 + 2 * 600) / 4 + 1);
    }

    #[test]
    fn without_an_overdraft_a_link_is_held_to_the_share() {
        testing::host(|host| host.params.insert("overdraft", "0s"));
        assert_eq!(flood(3600, ON_LINK, 1, PART), 915);
    }

    #[test]
    fn an_interface_of_unknown_speed_is_guarded_only_with_an_assumed_one() {
        testing::host(|host| host.interfaces.insert(1, ("LoRa", None)));
        assert_eq!(flood(100, DATA, 1, 0), 100);
        testing::host(|host| host.params.insert("assume_bitrate", "1200"));
        assert_eq!(flood(100, DATA, 1, 0), 40);
    }
}
