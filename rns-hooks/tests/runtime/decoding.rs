//! Whatever a guest returns or injects, the host neither panics nor passes on something invalid.

use std::cell::RefCell;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use rnshook_runtime::abi::{Action, Header, Span};

use super::*;

fn runner() -> TestRunner {
    TestRunner::new(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })
}

/// Mostly near what is valid: where the packet itself lies, and the ends of memory.
fn word() -> impl Strategy<Value = u32> {
    prop_oneof![4 => 0u32..4, 3 => Just(0x1000 + 96), 3 => 18u32..80, 1 => 0xfff0u32..0x10010, 1 => any::<u32>()]
}

fn trusted(request: &mut Request) {
    request.role = Some("trusted".into());
    request.limits.insert("max_faults".into(), 1_000_000);
}

#[test]
fn any_result_is_a_fault_or_has_a_valid_effect() {
    let body = format!("(memory.copy (i32.const 2048) {PAYLOAD} (i32.const 28)) (i32.const 2048)");
    let runtime = RefCell::new(runtime_with(&module("", &body), trusted));
    let rarely = || prop_oneof![3 => Just(0), 1 => word()];
    let check = |words: (u32, u32, u32, u32, u32, u32, u32)| {
        let words = <[u32; 7]>::from(words);
        let runtime = &mut *runtime.borrow_mut();
        let faults = runtime.hook("hook").unwrap().stats().faults;
        let (dropped, replaced) =
            match run(runtime, &packet(words.map(u32::to_le_bytes).as_flattened())) {
                Outcome::Replace(packet) => (false, Some(packet.to_vec())),
                outcome => (outcome == Outcome::Drop, None),
            };
        let faulted = runtime.hook("hook").unwrap().stats().faults > faults;
        prop_assert_eq!(dropped, words[0] == 1 && !faulted);
        prop_assert!(faulted || words[0] < 4);
        prop_assert!(replaced.is_none_or(|packet| !faulted
            && words[0] == 2
            && packet.len() <= 500
            && Header::parse(&packet).is_some()));
        let allowed = if faulted { 0 } else { words[4] as usize };
        prop_assert!(std::iter::from_fn(|| runtime.next_action()).count() <= allowed);
        runtime.set_enabled("hook", true);
        Ok(())
    };
    runner().run(&(word(), word(), word(), word(), rarely(), word(), rarely()), check).unwrap();
    let stats = runtime.borrow().hook("hook").unwrap().stats().clone();
    assert!(stats.faults > 100 && stats.verdicts.iter().all(|count| *count > 5), "{stats:?}");
}

#[test]
fn any_action_is_refused_or_is_one_that_a_driver_can_take() {
    let body = format!(
        "(drop (call $inject {PAYLOAD} (i32.sub (i32.load offset=76 (local.get $context)) (i32.const 19)))) (i32.const 0)"
    );
    let runtime = RefCell::new(runtime_with(&module(INJECT, &body), trusted));
    let check = |(tag, words, cut): (u8, Vec<u32>, usize)| {
        let mut encoded: Vec<u8> =
            [tag].into_iter().chain(words.into_iter().flat_map(u32::to_le_bytes)).collect();
        encoded.truncate(cut);
        let runtime = &mut *runtime.borrow_mut();
        prop_assert_eq!(run(runtime, &packet(&encoded)), Outcome::Pass);
        if let Some(action) = runtime.next_action() {
            prop_assert_eq!(action.tag(), tag);
            prop_assert_eq!(runtime.inject(action, &OneInterface), Ok(()));
            runtime.next_action();
        }
        runtime.set_enabled("hook", true);
        Ok(())
    };
    runner().run(&(0u8..12, prop::collection::vec(word(), 40), 1usize..400), check).unwrap();
    let stats = runtime.borrow().hook("hook").unwrap().stats().clone();
    assert!(stats.injected > 0 && stats.refused_actions > 100 && stats.faults > 0, "{stats:?}");
}

#[test]
fn a_decoded_action_encodes_to_what_decodes_the_same() {
    let check = |(tag, mut bytes): (u8, Vec<u8>)| {
        bytes[0] = tag;
        let mut rest = bytes.as_slice();
        let action = Action::<Span>::decode(&mut rest).unwrap();
        let mut buffer = [0; Action::MAX_ENCODED];
        let encoded = action.encode(&mut buffer);
        prop_assert_eq!(encoded.len(), bytes.len() - rest.len());
        prop_assert_eq!(Action::decode(&mut &encoded[..]), Some(action));
        prop_assert_eq!(Action::<Span>::decode(&mut &encoded[..encoded.len() - 1]), None);
        Ok(())
    };
    runner().run(&(0u8..10, prop::collection::vec(any::<u8>(), 140)), check).unwrap();
}
