//! Any bytes as a ticket: as text, encoded, and as what is shown to a node.
#![no_main]

use iroh_tickets::Ticket as _;
use rnshook_ticket::{Authority, SecretKey, Ticket};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = String::from_utf8_lossy(bytes).parse::<Ticket>();
    let Ok(ticket) = Ticket::decode_bytes(bytes) else { return };
    let again: Ticket =
        ticket.reveal().parse().expect("what was read can be written and read again");
    assert_eq!((again.id(), again.nodes()), (ticket.id(), ticket.nodes()));
    assert!(!ticket.label().contains(char::is_control));
    let _ = ticket.narrow(ticket.terms_to_narrow(), None, None);

    // The seeds are of another issuer, so nothing made from them may pass as this node's own.
    let node = SecretKey::from_bytes(&[0xee; 32]).public();
    if let Ok(shown) = ticket.present(&node, &[0; 32], None) {
        assert!(Authority::verify(&shown, &node, &[0; 32], |_| false).is_err());
    }
});
