//! Uses every context, host function and action once. Each SDK has this same hook.
#![no_std]
use core::net::IpAddr;

use rns_hooks_sdk::prelude::*;

about!("A tour of the SDK.", role = trusted);

params! {
    /// The most hops that a packet may have made.
    max_hops: u8 = "32",
    /// What a reply starts with.
    greeting: &'static str = "hello",
    /// Whether to log each incoming packet.
    verbose: bool = "yes",
}

static TOO_FAR: Counter = Counter::new("too_far");
static SEEN: Map = Map::new("seen");
static NOTES: Map = Map::new("notes");
static FRIENDS: Map = Map::new("friends");

#[init]
fn start() -> Result<(), &'static str> {
    if params().greeting.is_empty() {
        return Err("the greeting is empty");
    }
    log!("started with max_hops={}", params().max_hops);
    Ok(())
}

#[hook(PreIngress)]
fn incoming(packet: &Packet) -> Verdict {
    if params().verbose {
        log!(
            "packet type={} to={}/{} hops={} context={} interface={} len={}/{} payload={} hash={}",
            packet.packet_type() as u8,
            packet.destination_type() as u8,
            Hex(packet.destination()),
            packet.hops(),
            packet.context(),
            packet.interface().0,
            packet.bytes().len(),
            packet.frame_len(),
            packet.payload().len(),
            Hex(&packet.hash()),
        );
        if let (Some(rssi), Some(snr)) = (packet.rssi(), packet.snr()) {
            log!("signal rssi={rssi} snr={}", hundredths(snr));
        }
    }
    serve_peer(packet);
    SEEN.add(packet.destination(), 1, None);
    if packet.hops() > params().max_hops {
        TOO_FAR.add(1);
        return Verdict::Drop;
    }
    if packet.packet_type() == PacketType::Proof { Verdict::Halt } else { Verdict::Continue }
}

fn serve_peer(packet: &Packet) {
    let peer = packet.interface();
    let (Some(address), Some(listener)) = (peer.address(), peer.listener()) else { return };
    log!("from ip={} port={} listener={}", address.ip(), address.port(), listener.name());
    match packet.payload() {
        b"kick me" => _ = peer.kick(),
        b"ban us" => _ = host::ban(address.ip(), 24, Duration::from_secs(3600), "asked for it"),
        _ => {}
    }
}

#[hook(PeerConnecting)]
fn connecting(peer: &Peer) -> Verdict {
    let ip = peer.address().ip();
    let near = host::count_peers(ip, if ip.is_ipv4() { 24 } else { 128 });
    log!("connecting ip={ip} listener={} near={near}", peer.listener().name());
    if near < 2 { Verdict::Continue } else { Verdict::Drop }
}

#[hook(PreEgress)]
fn outgoing(packet: &mut Packet) -> Verdict {
    let len = packet.bytes().len();
    match (packet.packet_type(), packet.destination_type()) {
        (PacketType::LinkRequest, _) => packet.set_hops(7),
        (PacketType::Data, DestinationType::Single) if len < 500 => {
            let mut longer = [b'!'; 500];
            longer[..len].copy_from_slice(packet.bytes());
            packet.replace(&longer[..=len])
        }
        _ => Verdict::Continue,
    }
}

#[hook(AnnounceReceived)]
fn announced(announce: &Announce) {
    log!(
        "announce to={} hops={} interface={} identity={} name={} data={}",
        Hex(announce.destination()),
        announce.hops(),
        announce.interface().0,
        Hex(announce.identity()),
        Hex(announce.name_hash()),
        Hex(announce.app_data()),
    );
    let name = announce.display_name().unwrap_or_default();
    log!("shown to={} name={}", Hex(announce.destination()), Hex(name.as_bytes()));
    host::emit_event("key", announce.public_key());
}

#[hook(LinkEstablished)]
fn linked(link: &Link) {
    log!(
        "link id={} to={} interface={} state={}",
        Hex(link.id()),
        Hex(link.destination().unwrap_or(&[0; 16])),
        link.interface().0,
        host::link_state(link.id()).map_or(-1, i32::from),
    );
}

#[hook(InterfaceUp)]
fn came_up(interface: &Interface) {
    log!(
        "interface name={} mode={} bitrate={} announces={}",
        interface.name(),
        interface.mode().map_or(-1, i32::from),
        interface.bitrate().map_or(-1, u64::cast_signed),
        interface.announce_rate().map_or(-1, i64::from),
    );
}

#[hook(BackbonePeerPenalty)]
fn penalised(peer: &Peer) {
    let IpAddr::V4(ip) = peer.address().ip() else { return };
    log!(
        "peer ip={} port={} listener={} interface={} for={} sent={} level={} barred={}",
        Hex(&ip.octets()),
        peer.address().port(),
        peer.listener().0,
        peer.interface().map_or(0, |interface| interface.0),
        peer.connected_for().as_secs(),
        u8::from(peer.sent_data()),
        peer.penalty().0,
        peer.penalty().1.as_secs(),
    );
}

#[hook(Tick)]
fn ticked(tick: &Tick) {
    if !tick.is_triggered() {
        return;
    }
    match tick.payload() {
        b"fail" => host::fail("asked to fail"),
        b"tour" => {
            look_up(&[0x11; 16]);
            look_up(&[0xdd; 16]);
            read_node();
            keep_notes();
            survey();
            greet_friend();
            inject_each();
        }
        _ => {}
    }
    reply!("{} {}: ", params().greeting, tick.label());
    host::reply(tick.payload());
}

fn look_up(hash: &[u8; 16]) {
    log!(
        "lookup path={} hops={} via={} blackholed={}",
        u8::from(host::has_path(hash)),
        host::hops_to(hash).map_or(-1, i32::from),
        Hex(host::next_hop(hash).as_ref().map_or(&[], |hop| hop)),
        u8::from(host::is_blackholed(hash)),
    );
}

fn read_node() {
    log!(
        "node identity={} now={} wall={} random={}",
        Hex(&host::transport_identity().unwrap_or_default()),
        host::now().as_nanos(),
        host::wall_clock().as_nanos(),
        Hex(&host::random::<16>()),
    );
}

fn keep_notes() {
    NOTES.set(b"kept", b"for an hour", Some(Duration::from_secs(3600)));
    NOTES.set(b"gone", b"soon", None);
    NOTES.add(b"sum", 5_000_000_000, None);
    NOTES.add(b"sum", -1, None);
    log!(
        "notes kept={} sum={} deleted={} again={} gone={} pinned={}",
        Hex(NOTES.get(b"kept", &mut [0; 128]).unwrap_or_default()),
        NOTES.number(b"sum").unwrap_or(0),
        u8::from(NOTES.delete(b"gone")),
        u8::from(NOTES.delete(b"gone")),
        u8::from(!NOTES.contains(b"gone")),
        u8::from(!NOTES.set(b"pinned", b"by the hook", None)),
    );
}

fn survey() {
    for interface in Interface::all() {
        log!(
            "own name={} airtime={} listener={}",
            interface.name(),
            interface.airtime(100).map_or(-1, |time| time.as_micros() as i64),
            interface.listener().map_or(-1, |listener| listener.0.cast_signed()),
        );
        if let Some(snr) = interface.reading("snr") {
            log!("radio snr={}", hundredths(snr));
        }
    }
    for trouble in host::troubles(&mut [0; 1024]) {
        log!("trouble {}|{}|{}", trouble.kind, trouble.subject, trouble.detail);
    }
    log!("banned={}", u8::from(host::is_banned(IpAddr::from([127, 0, 5, 200]))));
}

fn greet_friend() {
    let mut value = [0; 128];
    let Some(Ok(friend)) = FRIENDS.get(b"best", &mut value).map(<[u8; 16]>::try_from) else {
        return;
    };
    let stranger = [0x77; 16];
    log!(
        "friend key={} wanted={} own={}",
        Hex(host::recall_identity(&friend).as_ref().map_or(&[], |key| key)),
        u8::from(host::is_path_wanted(&stranger)),
        Hex(&host::own_destination("tour.status").unwrap_or_default()),
    );
    let taken = [
        host::request_path(&stranger),
        host::send(&friend, b"a packet"),
        host::announce("tour.status", b"touring"),
        host::send_message(&friend, "A title", "A text"),
        host::send(&friend, &[0; 384]),
    ];
    log!("asked {} of 5", taken.iter().filter(|taken| **taken).count());
}

fn hundredths(figure: f32) -> i32 {
    (figure * 100.0) as i32
}

fn inject_each() {
    let Some(Interface(interface)) = Interface::find("Sample TCP") else { return };
    let mut plain = [b'p'; 20];
    let mut announce = [b'a'; 20];
    plain[0] = 0x08;
    plain[1] = 0;
    announce[0] = 0x01;
    announce[1] = 0;
    let packet = &plain[..];
    let destination = [1; 16];
    let actions = [
        Action::SendOnInterface { interface, packet },
        Action::BroadcastOnAllInterfaces { packet, exclude: Some(interface) },
        Action::DeliverLocal { destination, packet, packet_hash: [2; 32], interface },
        Action::AnnounceReceived {
            destination,
            identity: [3; 16],
            public_key: [4; 64],
            name_hash: [5; 10],
            random_hash: [6; 10],
            hops: 7,
            interface,
            app_data: Some(b"app"),
        },
        Action::PathUpdated { destination, hops: 8, next_hop: [9; 16], interface },
        Action::ForwardToLocalClients { packet, exclude: None },
        Action::ForwardPlainBroadcast { packet, to_local: true, exclude: None },
        Action::CacheAnnounce { packet_hash: [2; 32], packet: &announce },
        Action::TunnelSynthesize { interface, data: b"tunnel", destination },
        Action::TunnelEstablished { tunnel_id: [10; 32], interface },
        Action::SendOnInterface { interface, packet: b"no packet" },
    ];
    log!("injected {} of 11", actions.map(host::inject).iter().filter(|taken| **taken).count());
}
