use rnshook_runtime::VerifyError;

use super::*;

fn role(module: &Module, ceiling: Option<&str>) -> Result<String, VerifyError> {
    let mut request = Request::default();
    request.ceilings.extend(ceiling.map(Into::into));
    Policy::default().verify(module, &request).map(|terms| terms.role().to_string())
}

#[test]
fn a_module_gets_the_least_role_that_its_verdicts_can_be_shown_to_need() {
    for (body, expected) in [
        ("(i32.const 0)", "observer"),
        ("(if (local.get 0) (then (return (i32.const 0)))) (i32.const 0)", "observer"),
        (
            "(block (result i32) (br_if 0 (i32.const 0) (local.get 0)) (drop) (i32.const 0))",
            "observer",
        ),
        ("(return (i32.const 0)) (i32.const 1)", "observer"),
        ("(if (result i32) (local.get 0) (then (i32.const 0)) (else (i32.const 1)))", "filter"),
        ("(select (i32.const 0) (i32.const 3) (local.get 0))", "filter"),
        (
            "(block (result i32) (br_table 0 1 (i32.const 1) (local.get 0))) (drop) (i32.const 0)",
            "filter",
        ),
        ("(i32.load (local.get 0))", "filter"),
        ("(i32.const 0) (i32.clz)", "filter"),
        ("(i32.const 1) (i32.const 0) (local.set 0)", "filter"),
        ("(i32.const 2048)", "filter"),
    ] {
        assert_eq!(role(&module("", body), None).unwrap(), expected, "{body}");
    }
    assert_eq!(role(&module(INJECT, "(i32.const 0)"), None).unwrap(), "trusted");
}

#[test]
fn under_an_observers_ticket_a_constant_drop_is_refused_and_a_computed_one_is_a_fault() {
    let refusal = role(&module("", "(i32.const 1)"), Some("observer")).unwrap_err().to_string();
    assert!(
        refusal.contains("returns the verdict drop; the role `filter` would allow that"),
        "{refusal}"
    );

    let computed = module("", &format!("(i32.load8_u {PAYLOAD})"));
    let mut runtime = runtime_with(&computed, |request| request.ceilings.push("observer".into()));
    for verdict in 1..=3 {
        assert_eq!(run(&mut runtime, &packet(&[verdict])), Outcome::Pass);
    }
    assert_eq!(runtime.hook("hook").unwrap().stats().faults, 3);
}

#[test]
fn a_result_cannot_inject_for_a_role_that_may_not() {
    let data = r#"(data (i32.const 0) "\00\01\00\00\00\00\00\00\00\60\10\00\00\14\00\00\00") (data (i32.const 2064) "\01")"#;
    for (role, injected) in [("filter", false), ("trusted", true)] {
        let mut runtime = runtime_with(&module(data, "(i32.const 2048)"), |request| {
            request.role = Some(role.into())
        });
        let _ = run(&mut runtime, &packet(b"x"));
        assert_eq!(runtime.next_action().is_some(), injected);
        assert_eq!(runtime.hook("hook").unwrap().stats().faults, u64::from(!injected));
    }
}
