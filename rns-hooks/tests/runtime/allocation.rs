use super::*;

#[test]
fn a_packet_that_is_passed_or_dropped_allocates_nothing() {
    let imports = r#"(import "env" "host_has_path" (func $has_path (param i32) (result i32)))
        (import "env" "host_map_open" (func $open (param i32 i32) (result i32)))
        (import "env" "host_map_add" (func $add (param i32 i32 i32 i64 i64) (result i64)))
        (data (i32.const 16) "seen") (func (export "on_init") (result i32) (call $open (i32.const 16) (i32.const 4)))"#;
    let body = format!(
        "(drop (call $has_path (local.get $context)))
         (drop (call $add (i32.const 0) {PAYLOAD} (i32.const 1) (i64.const 1) (i64.const 60000)))
         (i32.load8_u {PAYLOAD})"
    );
    let mut runtime = runtime_with(&module(imports, &body), |_| {});
    let packets = [packet(&[0]), packet(&[1])];
    let mut both = || {
        assert_eq!(
            [0, 1].map(|index| run(&mut runtime, &packets[index]) == Outcome::Drop),
            [false, true]
        )
    };
    both();

    assert_eq!(allocation_counter::measure(|| (0..1000).for_each(|_| both())).count_total, 0);
    let boxed = allocation_counter::measure(|| drop(std::hint::black_box(Box::new(0))));
    assert_eq!(boxed.count_total, 1, "the allocator counts");
}
