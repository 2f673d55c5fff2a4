//! The display name in an announce.

use rns_hooks_sdk::testing;

#[test]
fn a_list_of_lxmf_starts_with_the_name() {
    // What LXMF 1.2.1 sends, and a list without its third item.
    assert_eq!(shown(LXMF, b"\x93\xc4\x05Alice\xc0\x91\x00").unwrap(), "Alice");
    assert_eq!(shown(LXMF, b"\x92\xc4\x04Zo\xc3\xab\x08").unwrap(), "Zoë");
}

#[test]
fn every_way_to_pack_the_name_is_read() {
    for head in [&b"\x91\xa3"[..], b"\x91\xd9\x03", b"\x91\xda\0\x03", b"\xdc\0\x01\xc5\0\x03"] {
        assert_eq!(shown(LXMF, &[head, b"Bob"].concat()).unwrap(), "Bob");
    }
    let long = "n".repeat(260);
    assert_eq!(shown(LXMF, &[b"\x91\xc5\x01\x04", long.as_bytes()].concat()), Some(long));
}

#[test]
fn old_lxmf_and_nomadnet_send_the_bare_name() {
    assert_eq!(shown(LXMF, "Zoë".as_bytes()).unwrap(), "Zoë");
    assert_eq!(shown(NOMADNET, b"A node").unwrap(), "A node");
}

#[test]
fn padding_is_left_out() {
    assert_eq!(shown(LXMF, b"\x91\xc4\x07 A b\n\0\0").unwrap(), "A b");
}

#[test]
fn there_is_no_name_in_what_is_empty_cut_short_or_no_text() {
    let lists = [&b"\x90"[..], b"\x91", b"\x92\xc0\x08", b"\x91\xc4\x00", b"\x91\xc4\x04Bob"];
    for app_data in lists.into_iter().chain([&b""[..], b" \0", b"\xff", b"\x91\xc5\x00"]) {
        assert_eq!(shown(LXMF, app_data), None, "{app_data:?}");
    }
}

#[test]
fn another_application_has_no_name() {
    assert_eq!(shown([1; 10], b"Alice"), None);
}

fn shown(name_hash: [u8; 10], app_data: &[u8]) -> Option<String> {
    testing::announce([1; 16], [2; 16], name_hash, 1, app_data).display_name().map(String::from)
}

const LXMF: [u8; 10] = *b"\x6e\xc6\x0b\xc3\x18\xe2\xc0\xf0\xd9\x08";
const NOMADNET: [u8; 10] = *b"\x21\x3e\x63\x11\xbc\xec\x54\xab\x4f\xde";
