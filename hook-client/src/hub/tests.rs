use rnshook_ticket::{Authority, HubAddress, Node, Scope, SecretKey, Terms, Ticket, Timestamp};

use super::*;

const NOW: Timestamp = Timestamp::from_secs(1_800_000_000);
const LATER: Timestamp = Timestamp::from_secs(1_800_003_600);
const NUMBER: u64 = NOW.as_secs() * 1_000_000;

fn key(seed: u8) -> SecretKey {
    SecretKey::from_bytes(&[seed; 32])
}

fn hub() -> HubAddress {
    HubAddress::new(key(1).public(), "https://hub.example.org").unwrap()
}

fn ticket(node: &SecretKey) -> Ticket {
    let terms = Terms::new(Scope::Trigger.into(), NOW, LATER);
    Ticket::issue(node, vec![Node::new(node.public(), vec![])], terms, None, NOW).unwrap()
}

fn letter(ticket: &Ticket, node: &SecretKey, number: u64) -> Letter {
    let request = make!(Request { operation: "/hook/trigger".into() });
    Letter::write((ticket, None), &node.public(), (number, LATER), &request, "a memo").unwrap()
}

/// The same bytes with one bit changed, for each byte.
fn alterations(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..bytes.len()).map(|index| {
        let mut altered = bytes.to_vec();
        altered[index] ^= 1 << (index % 8);
        altered
    })
}

#[test]
fn an_invitation_survives_pasting_and_no_cut_or_change_goes_unnoticed() {
    let text = Invitation::issue(&key(2), &hub(), "roof", 1, LATER).reveal();
    let pasted = format!(" “{}\r\n  {}”\n", &text[..70], text[70..].to_uppercase());
    assert_eq!(pasted.parse::<Invitation>().unwrap().reveal(), text);
    assert!((0..text.len()).all(|len| text[..len].parse::<Invitation>().is_err()));
    assert_eq!(rnshook_ticket::redact(&text), "rnshook…");
}

#[test]
fn a_membership_and_a_status_cannot_be_altered_or_given_to_another() {
    let [roof, shed] =
        ["roof", "shed"].map(|name| Invitation::issue(&key(2), &hub(), name, 1, LATER));
    let signed = roof.accept(&key(3).public());
    assert!(alterations(&signed).all(|altered| Membership::open(&altered).is_err()));

    let member = Membership::open(&signed).unwrap();
    let status = make!(Status { offer: roof.offer().key.to_string() }).sign(&key(3));
    assert!(Status::open(&status, &member).is_ok());
    assert!(alterations(&status).all(|altered| Status::open(&altered, &member).is_err()));
    for other in [shed.accept(&key(3).public()), roof.accept(&key(4).public())] {
        assert!(Status::open(&status, &Membership::open(&other).unwrap()).is_err());
    }
}

#[test]
fn only_its_node_reads_a_letter_and_only_as_it_was_written() {
    let node = key(3);
    let letter = letter(&ticket(&node), &node, NUMBER);
    let envelope = Envelope::open(&letter.envelope).unwrap();
    let (shown, binding, _) = envelope.read(&node, &letter.body).unwrap();
    assert!(Authority::verify(&shown, &node.public(), &binding, |_| false).is_ok());

    assert!(envelope.read(&key(4), &letter.body).is_err());
    assert!(alterations(&letter.envelope).all(|altered| Envelope::open(&altered).is_err()));
    assert!(alterations(&letter.body).all(|altered| envelope.read(&node, &altered).is_err()));
}

#[test]
fn a_body_in_a_new_envelope_loses_its_ticket() {
    let node = key(3);
    let letter = letter(&ticket(&node), &node, NUMBER);
    let changes: [fn(&mut Envelope); 3] =
        [|own| own.number += 1, |own| own.expires += 1, |own| own.sender = key(9).public()];
    for change in changes {
        let mut envelope = Envelope::open(&letter.envelope).unwrap();
        change(&mut envelope);
        let (shown, binding, _) = envelope.read(&node, &letter.body).unwrap();
        assert!(Authority::verify(&shown, &node.public(), &binding, |_| false).is_err());
    }
}

#[test]
fn a_letter_cannot_wait_for_longer_than_the_node_remembers_it() {
    let node = key(3);
    let too_early = (LATER.as_secs() - Letter::MAX_LIFE.as_secs() - 1) * 1_000_000;
    assert!(Envelope::open(&letter(&ticket(&node), &node, too_early).envelope).is_err());
}

#[test]
fn an_answer_holds_only_for_its_letter_and_from_its_node() {
    let node = key(3);
    let ticket = ticket(&key(3));
    let sender = ticket.signer(None).unwrap().clone();
    let [first, second] =
        [0, 1].map(|more| Envelope::open(&letter(&ticket, &node, NUMBER + more).envelope).unwrap());
    let answer = make!(Answer { outcome: Outcome::Applied });
    let sealed = answer.seal(&node, &first).unwrap();
    assert_eq!(Answer::open(&sealed, &sender, &first), Ok(answer.clone()));
    assert!(Answer::open(&sealed, &sender, &second).is_err());
    assert!(Answer::open(&sealed, &key(1), &first).is_err());
    assert!(Answer::open(&answer.seal(&key(1), &first).unwrap(), &sender, &first).is_err());
    assert_eq!((first.memo(&sender), first.memo(&node)), (Some("a memo".into()), None));
}

#[test]
fn a_mailbox_record_holds_only_for_its_node() {
    let record = MailboxRecord::new(hub(), NOW.as_secs(), LATER);
    let text = record.sign(&key(3)).unwrap();
    assert_eq!(MailboxRecord::open(text.as_ref(), &key(3).public()), Ok(record));
    assert!(MailboxRecord::open(text.as_ref(), &key(4).public()).is_err());
}

#[test]
fn a_module_opens_only_under_its_own_hash() {
    let of = |wasm: &[u8]| ModuleKey::from_hash(&blake3::hash(wasm).to_string()).unwrap();
    let sealed = of(b"one").seal(b"one").unwrap();
    assert_eq!(of(b"one").open(&sealed).unwrap(), b"one");
    assert!(of(b"two").open(&sealed).is_err() && of(b"two").seal(b"one").is_none());
    assert!(alterations(&sealed).all(|altered| of(b"one").open(&altered).is_err()));
}

#[test]
fn an_admins_token_is_good_for_one_endpoint_at_one_hub() {
    let endpoint = key(5).public();
    let other = key(6).public();
    let credential = Credential::admin(&key(2), &hub().id(), &endpoint);
    let token = credential.relay(&hub()).auth_token.unwrap();
    assert_eq!(Credential::open(&token, &hub().id(), &endpoint), Ok(credential));
    assert!(Credential::open(&token, &hub().id(), &other).is_err());
    assert!(Credential::open(&token, &other, &endpoint).is_err());
}
