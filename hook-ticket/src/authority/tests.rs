//! These build chains past the checks of `Ticket::narrow`, as a dishonest holder would.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{Node, Scopes, SecretKey, Terms, Ticket};

const BINDING: [u8; 32] = [9; 32];

fn node() -> SecretKey {
    SecretKey::from_bytes(&[1; 32])
}

fn chain_of(terms: &[Terms]) -> Vec<Ticket> {
    let nodes = vec![Node::new(node().public(), vec![])];
    let root =
        Ticket::issue(&node(), nodes, terms[0].clone(), None, Timestamp::from_secs(0)).unwrap();
    let mut tickets = vec![root];
    for terms in &terms[1..] {
        let parent = tickets.last().unwrap();
        tickets.push(
            parent.clone().extend(parent.secret.as_ref().unwrap(), terms.clone(), None).unwrap(),
        );
    }
    tickets
}

fn verify(ticket: &Ticket) -> Result<Authority, Refusal> {
    let shown = ticket.present(&node().public(), &BINDING, None).unwrap();
    Authority::verify(&shown, &node().public(), &BINDING, |_| false)
}

fn terms() -> impl Strategy<Value = Terms> {
    let payload = prop_oneof![
        4 => Just(Payload::Free),
        1 => "[xy]".prop_map(|text| Payload::Default(text.into())),
        1 => "[xy]".prop_map(|text| Payload::Fixed(text.into())),
    ];
    let role = prop::sample::select(&["observer", "filter", "trusted"][..]);
    (0u32..1024, prop::option::weighted(0.3, "[ab*]{1,3}"), role, 0u64..1000, 1u64..5000, payload)
        .prop_map(|(scopes, hooks, role, start, length, payload)| {
            let end = Timestamp::from_secs(start + length);
            let start = Timestamp::from_secs(start);
            let hooks = hooks.map(|pattern| pattern.parse().unwrap());
            Terms { hooks, role: role.into(), payload, ..Terms::new(Scopes(scopes), start, end) }
        })
}

/// The rule for one grant, written apart from the code under test.
fn grant_allows(terms: &Terms, scope: Scope, hook: &str, now: u64, payload: &[u8]) -> bool {
    fn glob(pattern: &[u8], name: &[u8]) -> bool {
        match pattern {
            [] => name.is_empty(),
            [b'*', rest @ ..] => (0..=name.len()).any(|skip| glob(rest, &name[skip..])),
            [first, rest @ ..] => name.first() == Some(first) && glob(rest, &name[1..]),
        }
    }
    terms.scopes.iter().any(|own| own == scope || own == Scope::Admin)
        && terms
            .hooks
            .as_ref()
            .is_none_or(|pattern| glob(pattern.as_str().as_bytes(), hook.as_bytes()))
        && now < terms.expires.as_secs()
        && now + 300 >= terms.not_before.as_secs()
        && !matches!(&terms.payload, Payload::Fixed(fixed) if fixed != payload)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_chain_allows_exactly_what_every_grant_allows(terms in prop::collection::vec(terms(), 1..=4), now in 0u64..3000) {
        let authority = verify(chain_of(&terms).last().unwrap()).unwrap();
        prop_assert!(authority.roles().eq(terms.iter().map(|terms| terms.role.as_str())));
        for &scope in Scope::ALL {
            for hook in ["a", "b", "ab", "bab"] {
                for payload in [&b"x"[..], b"y", b""] {
                    let allowed = authority.check(scope, Timestamp::from_secs(now)).is_ok()
                        && authority.reaches(hook)
                        && authority.payload(Some(payload)).is_ok();
                    prop_assert_eq!(allowed, terms.iter().all(|terms| grant_allows(terms, scope, hook, now, payload)));
                }
            }
        }
    }

    #[test]
    fn narrowing_accepts_no_terms_that_claim_more(parent in terms(), mut child in terms(), now in 0u64..3000) {
        let ticket = &chain_of(std::slice::from_ref(&parent))[0];
        prop_assert!(ticket.narrow(ticket.terms_to_narrow(), None, None).is_ok());
        child.not_before = parent.not_before;
        child.role = parent.role.clone();
        child.scopes = Scopes(child.scopes.0 & (parent.scopes.0 | 2));
        if ticket.narrow(child.clone(), None, None).is_ok() {
            for &scope in Scope::ALL {
                for hook in ["a", "b", "ab", "bab"] {
                    prop_assert!(!grant_allows(&child, scope, hook, now, b"x") || grant_allows(&parent, scope, hook, now, b"x"));
                }
            }
        }
    }

    #[test]
    fn cutting_reordering_or_splicing_grants_fails(terms in prop::collection::vec(terms(), 2..=8), a in 0usize..8, step in 1usize..8) {
        let ticket = chain_of(&terms).pop().unwrap();
        let other = chain_of(&terms).pop().unwrap();
        let a = a % terms.len();
        let b = (a + 1 + step % (terms.len() - 1)) % terms.len();
        type Edit<'a> = &'a dyn Fn(&mut Vec<Grant>);
        let edits: [Edit<'_>; 4] = [
            &|grants| drop(grants.remove(a)),
            &|grants| grants.truncate(a.max(1)),
            &|grants| grants.swap(a, b),
            &|grants| grants[a] = other.chain.grants[a].clone(),
        ];
        prop_assert!(verify(&ticket).is_ok());
        for edit in edits {
            let mut forged = ticket.clone();
            edit(&mut forged.chain.grants);
            prop_assert!(matches!(verify(&forged), Err(Refusal::Altered | Refusal::NotTheHolder)));
        }
    }

    #[test]
    fn no_changed_bit_goes_unnoticed(terms in prop::collection::vec(terms(), 1..=2), place in any::<prop::sample::Index>(), bit in 0u8..8) {
        let mut shown = chain_of(&terms).pop().unwrap().present(&node().public(), &BINDING, None).unwrap();
        *place.get_mut(&mut shown) ^= 1u8 << bit;
        prop_assert!(Authority::verify(&shown, &node().public(), &BINDING, |_| true).is_err());
    }
}

#[test]
fn what_one_node_is_shown_works_on_no_other_connection_or_node() {
    let admin = SecretKey::generate();
    let other = SecretKey::generate().public();
    let nodes = vec![Node::new(node().public(), vec![]), Node::new(other, vec![])];
    let terms = Terms::new(Scope::Admin.into(), Timestamp::from_secs(0), Timestamp::MAX);
    let ticket = Ticket::issue(&admin, nodes, terms, None, Timestamp::from_secs(0)).unwrap();
    let shown = ticket.present(&node().public(), &BINDING, None).unwrap();

    let secret = ticket.secret.as_ref().unwrap().to_bytes();
    assert!(!shown.windows(32).any(|window| window == secret));
    let verify = |node: &PublicKey, binding, trusted| {
        Authority::verify(&shown, node, binding, |_| trusted).err()
    };
    assert_eq!(verify(&node().public(), &BINDING, true), None);
    assert_eq!(verify(&node().public(), &BINDING, false), Some(Refusal::UnknownIssuer));
    assert_eq!(verify(&node().public(), &[0; 32], true), Some(Refusal::NotTheHolder));
    assert_eq!(verify(&other, &BINDING, true), Some(Refusal::NotTheHolder));
    assert_eq!(verify(&admin.public(), &BINDING, true), Some(Refusal::OtherNode));
}

#[test]
fn a_narrowed_ticket_does_not_carry_its_parents_secret_or_change_its_label() {
    let mut terms = Terms::new(Scope::Trigger.into(), Timestamp::from_secs(0), Timestamp::MAX);
    let parent = chain_of(std::slice::from_ref(&terms)).pop().unwrap();
    terms.label = "admin".into();
    let child = parent.narrow(terms, None, None).unwrap();
    let secret = parent.secret.as_ref().unwrap().to_bytes();
    assert!(!iroh_tickets::Ticket::encode_bytes(&child).windows(32).any(|window| window == secret));
    assert_eq!(verify(&child).unwrap().label(), "/admin");
}

#[test]
fn skew_is_tolerated_on_the_start_and_never_on_expiry() {
    let terms =
        Terms::new(Scope::Read.into(), Timestamp::from_secs(1000), Timestamp::from_secs(2000));
    let authority = verify(&chain_of(&[terms])[0]).unwrap();
    let valid =
        [699, 700, 1999, 2000].map(|now| authority.check_time(Timestamp::from_secs(now)).is_ok());
    assert_eq!(valid, [false, true, true, false]);
}
