//! The stand-in's peers, radios and deeds, as a hook sees them.

use std::net::{IpAddr, SocketAddr};

use rns_hooks_sdk::prelude::*;
use rns_hooks_sdk::testing;

#[test]
fn a_peer_has_a_listener_and_an_address() {
    connect_peers();
    assert_eq!(Interface(3).listener(), Some(Interface(1)));
    assert_eq!(Interface(3).address(), Some(SocketAddr::new(V4, 4242)));
    assert_eq!(Interface(5).address(), Some(SocketAddr::new(V6, 4242)));
    assert_eq!((Interface(2).listener(), Interface(2).address()), (None, None));
    assert_eq!(testing::peer((V4, 1).into()).listener().name().to_string(), "Public");
}

#[test]
fn peers_are_not_listed_and_listeners_are_not_found() {
    connect_peers();
    assert_eq!(Interface::all().collect::<Vec<_>>(), [Interface(1), Interface(2)]);
    assert_eq!((Interface::find("Public"), Interface::find("LoRa")), (None, Some(Interface(2))));
}

#[test]
fn a_listener_without_peers_is_not_found_either() {
    testing::host(|host| host.interfaces.insert(1, ("Public", None)));
    let connecting = testing::peer((V4, 1).into());
    assert_eq!(Interface::find(&connecting.listener().name()), None);
}

#[test]
fn peers_are_counted_by_a_prefix_of_their_own_family() {
    connect_peers();
    assert_eq!([32, 24, 0].map(|prefix| host::count_peers(V4, prefix)), [1, 2, 2]);
    assert_eq!(host::count_peers(V6, 64), 1);
}

#[test]
fn only_a_peer_can_be_kicked() {
    connect_peers();
    assert!(Interface(3).kick() && !Interface(2).kick());
    assert_eq!(testing::host(|host| host.kicked.clone()), [3]);
}

#[test]
fn a_ban_covers_its_range_until_it_ends() {
    assert!(host::ban(V4, 24, MINUTE, "floods"));
    let ban = testing::host(|host| host.bans[0].clone());
    assert_eq!((ban.address, ban.prefix, ban.until, &*ban.reason), (V4, 24, MINUTE, "floods"));
    assert!(host::is_banned([192, 0, 2, 200].into()));
    assert!(!host::is_banned([192, 0, 3, 7].into()) && !host::is_banned(V6));
    testing::host(|host| host.now = MINUTE);
    assert!(!host::is_banned(V4));
}

#[test]
fn a_ban_that_a_node_would_refuse_is_refused() {
    for (address, prefix) in [(V4, 7), (V4, 33), (V4, 255), (V6, 15), ([0; 4].into(), 32)] {
        assert!(!host::ban(address, prefix, MINUTE, ""), "{address}/{prefix}");
    }
    assert!(!host::ban(V4, 32, Duration::ZERO, ""));
    assert!(host::ban(V4, 8, MINUTE, "") && host::ban(V6, 16, MINUTE, ""));
}

#[test]
fn a_radio_has_readings_and_airtime() {
    connect_peers();
    testing::host(|host| host.readings.insert((2, "snr"), -5.25));
    assert_eq!(Interface(2).reading("snr"), Some(-5.25));
    assert_eq!((Interface(2).reading("battery"), Interface(1).reading("snr")), (None, None));
    assert_eq!(Interface(2).airtime(150), Some(Duration::from_secs(1)));
    assert_eq!(Interface(1).airtime(150), None);
}

#[test]
fn only_a_packet_that_a_radio_heard_has_a_signal() {
    let packet = testing::packet(PacketType::Data, [1; 16], b"hello");
    assert_eq!((packet.rssi(), packet.snr()), (None, None));
    let packet = testing::heard(packet, -101, -0.53);
    assert_eq!((packet.rssi(), packet.snr()), (Some(-101), Some(-0.53)));
    assert_eq!(packet.payload(), b"hello");
}

#[test]
fn a_trouble_that_does_not_fit_is_left_out_whole() {
    testing::host(|host| host.troubles = vec![["ban", "::1", ""], ["battery", "LoRa", "15"]]);
    let listed = |room| {
        let line = |own: host::Trouble| [own.kind, own.subject, own.detail].join("|");
        host::troubles(&mut vec![0; room]).map(line).collect::<Vec<_>>()
    };
    assert_eq!(listed(25), ["ban|::1|", "battery|LoRa|15"]);
    assert_eq!(listed(24), ["ban|::1|"]);
}

#[test]
fn keys_are_recalled_and_a_requested_path_is_wanted() {
    testing::host(|host| host.keys.insert([1; 16], [5; 64]));
    assert_eq!([[1; 16], [2; 16]].each_ref().map(host::recall_identity), [Some([5; 64]), None]);
    assert!(!host::is_path_wanted(&[2; 16]));
    assert!(host::request_path(&[2; 16]) && host::is_path_wanted(&[2; 16]));
}

#[test]
fn what_fits_a_packet_is_sent_and_the_rest_refused() {
    let to = [1; 16];
    let text = "t".repeat(249);
    assert!(host::send(&to, &[0; 383]) && !host::send(&to, &[0; 384]));
    assert!(host::announce("a.b", &[0; 300]) && !host::announce("a.b", &[0; 301]));
    assert!(host::send_message(&to, "1", &text) && !host::send_message(&to, "12", &text));
    assert!(!host::announce("", b"") && host::own_destination("a\nb").is_none());
    assert!(host::own_destination("a.b").is_some());
    testing::host(|host| {
        assert_eq!(host.sent, [(to, vec![0; 383])]);
        assert_eq!(host.announced, [("a.b".into(), vec![0; 300])]);
        assert_eq!(host.messages, [(to, "1".into(), text)]);
    });
}

/// A listener, a radio, and three peers from id 3 on.
fn connect_peers() {
    testing::host(|host| {
        host.interfaces.extend([(1, ("Public", None)), (2, ("LoRa", Some(1200)))]);
        for (id, address) in (3..).zip([V4, [192, 0, 2, 8].into(), V6]) {
            host.interfaces.insert(id, ("Peer", None));
            host.peers.insert(id, (1, SocketAddr::new(address, 4242)));
        }
    });
}

const V4: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 7));
const V6: IpAddr = IpAddr::V6(std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1));
const MINUTE: Duration = Duration::from_secs(60);
