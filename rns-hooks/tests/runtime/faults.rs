use rnshook_runtime::Status;
use rnshook_runtime::abi::host::{Function, Type};

use super::*;

fn last_fault(runtime: &Runtime) -> String {
    runtime
        .hook("hook")
        .unwrap()
        .last_fault()
        .map(|fault| fault.message.clone())
        .unwrap_or_default()
}

#[test]
fn a_wild_pointer_to_any_host_function_is_a_fault() {
    for function in Function::ALL {
        let kind = |ty: Type| if ty == Type::I64 { "i64" } else { "i32" };
        let types: Vec<_> = function.params().iter().map(|(_, ty)| kind(*ty)).collect();
        let parts = format!(
            r#"(import "env" "{}" (func $f (param {}) (result {})))
            (import "env" "host_map_open" (func $open (param i32 i32) (result i32))) (data (i32.const 0) "name")"#,
            function.name(),
            types.join(" "),
            function.result().map_or("", kind)
        );
        for wild in (0..types.len())
            .filter(|index| matches!(function.params()[*index].1, Type::In | Type::Out))
        {
            for address in [0xffff, -1] {
                let argument = |(index, (name, ty)): (usize, &(&str, Type))| {
                    format!(
                        "({}.const {})",
                        kind(*ty),
                        if index == wild {
                            address
                        } else if name.ends_with("len") {
                            4
                        } else {
                            0
                        }
                    )
                };
                let arguments: String =
                    function.params().iter().enumerate().map(argument).collect();
                let body = format!(
                    "(drop (call $open (i32.const 0) (i32.const 4))) (call $f {arguments}) (return (i32.const 1))"
                );
                let mut runtime = runtime_with(&module(&parts, &body), |_| {});
                assert_eq!(run(&mut runtime, &packet(b"x")), Outcome::Pass, "{function:?}");
                assert!(
                    last_fault(&runtime).contains("outside its memory"),
                    "{function:?}: {}",
                    last_fault(&runtime)
                );
            }
        }
    }
}

#[test]
fn a_fault_discards_what_was_injected_and_the_next_call_gets_a_fresh_instance() {
    let send = r#"(data (i32.const 0) "\00\01\00\00\00\00\00\00\00\60\10\00\00\14\00\00\00")"#;
    let body = format!(
        "(if (global.get $dirty) (then (return (i32.const 1))))
         (drop (call $inject (i32.const 0) (i32.const 17)))
         (if (i32.load8_u {PAYLOAD}) (then (global.set $dirty (i32.const 1)) unreachable)) (i32.const 0)"
    );
    let mut runtime = runtime_with(
        &module(&format!("{INJECT} {send} (global $dirty (mut i32) (i32.const 0))"), &body),
        |_| {},
    );
    assert_eq!(run(&mut runtime, &packet(&[1])), Outcome::Pass);
    assert_eq!(runtime.next_action(), None);
    assert_eq!(run(&mut runtime, &packet(&[0])), Outcome::Pass);
    assert!(runtime.next_action().is_some());
}

#[test]
fn only_faults_in_a_row_disable_a_hook() {
    let body = format!("(if (i32.load8_u {PAYLOAD}) (then unreachable)) (i32.const 1)");
    let mut runtime = runtime_with(&module("", &body), |request| {
        _ = request.limits.insert("budget_ms".into(), 250)
    });
    for byte in [[1; 9].as_slice(), &[0], &[1; 9]].concat() {
        let _ = run(&mut runtime, &packet(&[byte]));
    }
    assert_ne!(runtime.hook("hook").unwrap().status(), Status::Faulted);
    let _ = run(&mut runtime, &packet(&[1]));
    assert_eq!(runtime.hook("hook").unwrap().status(), Status::Faulted);
    assert_eq!(run(&mut runtime, &packet(&[0])), Outcome::Pass);
    runtime.set_enabled("hook", true);
    assert_eq!(run(&mut runtime, &packet(&[0])), Outcome::Drop);
}

#[test]
fn the_stack_holds_256_frames_at_its_smallest_and_more_when_raised() {
    let recurse = "(func $down (param i32) (result i32)
        (if (result i32) (local.get 0) (then (i32.add (call $down (i32.sub (local.get 0) (i32.const 1))) (i32.const 0))) (else (i32.const 1))))";
    let module = module(recurse, &format!("(call $down (i32.load {PAYLOAD}))"));
    let fits = |stack: u64, depth: u32| {
        let mut runtime =
            runtime_with(&module, |request| _ = request.limits.insert("stack".into(), stack));
        run(&mut runtime, &packet(&depth.to_le_bytes())) == Outcome::Drop
    };
    assert_eq!(
        [fits(64 << 10, 256), fits(64 << 10, 8000), fits(1 << 20, 8000), fits(1 << 20, u32::MAX)],
        [true, false, true, false]
    );
}

#[test]
fn bulk_memory_and_host_calls_burn_fuel() {
    let fill = "(memory.fill (i32.const 8192) (i32.const 0) (i32.const 50000)) (i32.const 1)";
    let random = r#"(import "env" "host_random" (func $random (param i32 i32)))"#;
    for module in [
        module("", fill),
        module(random, "(call $random (i32.const 8192) (i32.const 50000)) (i32.const 1)"),
    ] {
        let mut runtime =
            runtime_with(&module, |request| _ = request.limits.insert("fuel".into(), 20_000));
        assert_eq!(run(&mut runtime, &packet(b"x")), Outcome::Pass);
        assert_eq!(last_fault(&runtime), "it ran out of fuel");
    }
}

#[test]
fn the_limit_on_fuel_is_the_same_for_each_call_whatever_those_before_it_left() {
    let module = module(
        "",
        &format!(
            "(if (i32.load8_u {PAYLOAD}) (then (local.set $context (i32.const 10000))
                (loop (br_if 0 (local.tee $context (i32.sub (local.get $context) (i32.const 1)))))))
            (i32.const 1)"
        ),
    );
    let light = packet(&[0]);
    let heavy = packet(&[1]);
    let mut measured = runtime_with(&module, |_| {});
    assert_eq!(run(&mut measured, &heavy), Outcome::Drop);
    let cost = measured.hook("hook").unwrap().stats().fuel;
    for (fuel, expected) in [(cost + 1, Outcome::Drop), (cost - 1, Outcome::Pass)] {
        let mut runtime =
            runtime_with(&module, |request| _ = request.limits.insert("fuel".into(), fuel));
        for light_calls in 0..20 {
            (0..light_calls).for_each(|_| assert_eq!(run(&mut runtime, &light), Outcome::Drop));
            assert_eq!(run(&mut runtime, &heavy), expected, "{fuel} after {light_calls}");
        }
    }
}

#[test]
fn memory_grows_to_its_limit_and_no_further() {
    let module =
        module("", &format!("(i32.eq (memory.grow (i32.load8_u {PAYLOAD})) (i32.const -1))"));
    let mut runtime = runtime_with(&module, |_| {});
    assert_eq!(
        [255, 1].map(|pages| run(&mut runtime, &packet(&[pages])) == Outcome::Drop),
        [false, true]
    );
}

#[test]
fn the_host_reaches_memory_as_soon_as_it_has_grown_and_none_beyond() {
    let random = r#"(import "env" "host_random" (func $random (param i32 i32)))"#;
    let body = format!(
        "(call $random (i32.const 0) (i32.const 1))
        (call $random (i32.shl (memory.grow (i32.load8_u {PAYLOAD})) (i32.const 16)) (i32.const 1))
        (i32.const 1)"
    );
    let mut runtime = runtime_with(&module(random, &body), |_| {});
    assert_eq!(
        [1, 1, 0].map(|pages| run(&mut runtime, &packet(&[pages])) == Outcome::Drop),
        [true, true, false]
    );
}

#[test]
fn the_way_back_from_a_recursion_stops_when_the_fuel_is_gone() {
    let work = "(global.set $work (i32.add (global.get $work) (i32.const 1)))".repeat(1000);
    for exit in ["", "return", "(br 0)", "(br_if 0 (i32.const 1))", "(br_table 0 0 (i32.const 1))"]
    {
        let recursion = format!(
            "(global $work (mut i32) (i32.const 0)) (func $down (param i32)
                (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1))))) {work} {exit})"
        );
        // Only a call that gets all the way back reaches the trap.
        let module = module(&recursion, "(call $down (i32.const 1000)) unreachable");
        let mut runtime =
            runtime_with(&module, |request| _ = request.limits.insert("fuel".into(), 100_000));
        assert_eq!(run(&mut runtime, &packet(b"x")), Outcome::Pass);
        assert_eq!(last_fault(&runtime), "it ran out of fuel", "{exit}");
    }
}

#[test]
fn an_instruction_that_calls_the_host_costs_more_than_others() {
    let body = "(drop (memory.grow (i32.const 0)))".repeat(100) + "(i32.const 0)";
    let mut runtime = runtime_with(&module("", &body), |_| {});
    assert_eq!(run(&mut runtime, &packet(b"x")), Outcome::Pass);
    assert!(runtime.hook("hook").unwrap().stats().fuel > 25_000);
}

#[test]
fn a_signature_that_would_take_long_to_validate_is_refused() {
    let text = format!("(module (func (result {}) unreachable))", "i32 ".repeat(33));
    assert!(Module::parse(text.as_bytes()).unwrap_err().to_string().contains("32 results"));
}
