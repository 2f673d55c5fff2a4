//! Pins version 1 of the format. The vectors come from a second encoder; never change them.
#![expect(clippy::unwrap_used, reason = "a test's helper fails as the test would")]

use data_encoding::{BASE32_NOPAD, HEXLOWER};
use rnshook_ticket::{Authority, Node, Payload, Scope, SecretKey, Terms, Ticket, Timestamp};

/// The node's secret key is 32 bytes of 1, the first holder's of 2, and the bearer's of 3.
const TICKET: &str = "
    01                                                                 # version
    01                                                                 # one node
    8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c   # its id
    02                                                                 # two routes
    0006c000020110b8                                                   # 192.0.2.1:4280
    6301ab                                                             # a kind from a later version
    00                                                                 # issued by that node
    80a4a7da06                                                         # issued at
    02                                                                 # two grants
    01                                                                 # scopes: admin
    00                                                                 # no hook pattern
    0774727573746564                                                   # role
    80a4a7da06                                                         # not before
    90c0a7da06                                                         # expires
    00                                                                 # any number of uses
    036f7073                                                           # label
    00                                                                 # no payload
    00                                                                 # nonce
    ff615fa20642f667d67e5753e1978bca98f1d87cddf1845ece9189dcb7da0a19   # signature
    42d21bb42e72c2fd11fea8c5c5ec1e077fb2d4bbc06cd73eb91fc1701f5c6f05
    008139770ea87d175f56a35466c34c7ecccb8d8a91b4ee37a25df60f5b8fc9b394 # holder: a key
    04                                                                 # scopes: trigger
    0102622a                                                           # hook pattern
    0666696c746572                                                     # role
    80a4a7da06                                                         # not before
    bca4a7da06                                                         # expires
    03                                                                 # uses
    0463726f6e                                                         # label
    0202676f                                                           # fixed payload
    00                                                                 # nonce
    fd16c1ec44548a65259158a490039090655f7b419f458df7e2280f0dd10da1ed   # signature
    88ccfff9ce83ce1308ca13be09016fb7ea34b941ad6539fd089f3d1be6420806
    010303030303030303030303030303030303030303030303030303030303030303 # holder: the secret
";
const ID: &str = "a231ee5bbe5be5517312612a61112a83";
/// For a binding of 32 bytes of 9.
const PROOF: &str = "
    038a9634ff6fa84a300f0559055071a270076095b32f77abb95befeb20bd0005
    65cb9601851b3202b7141125d20e055b4ddab1dc211867ef6cdc706a4d81d20b
";

fn bytes(annotated: &str) -> Vec<u8> {
    let digits: String =
        annotated.lines().filter_map(|line| line.split_whitespace().next()).collect();
    HEXLOWER.decode(digits.as_bytes()).unwrap()
}

#[test]
fn the_golden_ticket_reads_verifies_and_is_written_back_the_same() {
    let text = format!("rnshook{}", BASE32_NOPAD.encode(&bytes(TICKET)).to_lowercase());
    let ticket: Ticket = text.parse().unwrap();
    assert_eq!((ticket.reveal(), ticket.id().to_string()), (text, ID.into()));
    assert_eq!(ticket.nodes()[0].routes[0].to_string(), "192.0.2.1:4280");
    let terms = ticket.terms_to_narrow();
    assert_eq!(
        (terms.scopes, terms.uses.unwrap().get(), terms.payload),
        (Scope::Trigger.into(), 3, Payload::Fixed("go".into()))
    );

    let node = SecretKey::from_bytes(&[1; 32]).public();
    let shown = ticket.present(&node, &[9; 32], None).unwrap();
    assert!(shown.ends_with(&bytes(PROOF)));
    let authority = Authority::verify(&shown, &node, &[9; 32], |_| false).unwrap();
    assert_eq!(
        (authority.label(), authority.expires().as_secs()),
        ("ops/cron".into(), 1_800_000_060)
    );
    assert!(authority.reaches("beacon") && !authority.reaches("firewall"));
}

#[test]
fn a_bearer_ticket_with_one_grant_and_one_address_has_at_most_320_characters() {
    let node = SecretKey::generate();
    for address in ["192.0.2.1:65535", "[2001:db8::1]:65535"] {
        let mut terms = Terms::new(
            Scope::ALL.iter().copied().collect(),
            Timestamp::from_secs(1_800_000_000),
            Timestamp::MAX,
        );
        terms.role = "observer".into();
        let nodes = vec![Node::new(node.public(), vec![address.parse().unwrap()])];
        let ticket = Ticket::issue(&node, nodes, terms.clone(), None, terms.not_before).unwrap();
        assert!(ticket.reveal().len() <= 320, "{}", ticket.reveal().len());
    }
}
