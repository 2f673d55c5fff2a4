//! What hooks can stop, and what they cost.

use rnshook_runtime::{Hook, Module, Point};

use super::*;

impl Bench {
    /// `verdict` is an expression in WebAssembly's text format.
    fn hook(&mut self, point: Point, verdict: &str) {
        let text = format!(
            r#"(module (memory (export "memory") 1)
                (func (export "{}") (param i32) (result i32) {verdict}))"#,
            point.export()
        );
        let module = Module::parse(text.as_bytes()).unwrap();
        self.pipeline
            .runtime
            .install(Hook::with_defaults("hook".parse().unwrap(), &module).unwrap());
    }

    fn calls(&self) -> u64 {
        self.pipeline.runtime.hook("hook").unwrap().stats().calls
    }
}

#[test]
fn a_hook_adds_no_allocation_to_a_packet_that_it_passes() {
    let allocations = |point: Option<Point>| {
        let mut bench = Bench::plain();
        let far = bench.meet(B);
        point.into_iter().for_each(|point| bench.hook(point, "(i32.const 0)"));
        let mut packets = (0..1001).map(|_| far.data(&bench.id)).collect::<Vec<_>>().into_iter();
        bench.pipeline.receive(A, packets.next().unwrap());
        let counted =
            allocation_counter::measure(|| packets.for_each(|own| bench.pipeline.receive(A, own)));
        assert_eq!(bench.pipeline.frames.len(), 1001);
        assert!(point.is_none() || bench.calls() == 1001);
        counted.count_total / 100
    };
    let without = allocations(None);
    assert!(without > 0, "the allocator counts");
    use Point::*;
    for point in [PreIngress, PostIngress, PreDispatch, SendOnInterface, PreEgress, PostDispatch] {
        assert!(allocations(Some(point)) <= without + 1, "{point}");
    }
}

#[test]
fn a_drop_at_announce_retransmit_stops_the_announce_and_its_repeat_and_keeps_the_path() {
    let mut bench = Bench::plain();
    bench.hook(Point::AnnounceRetransmit, "(i32.const 1)");
    let far = bench.meet(A);
    bench.wait(60.0);
    assert!(bench.has_path(&far));
    assert_eq!((bench.sent.len(), bench.calls()), (0, 1));
}

#[test]
fn a_hook_at_announce_received_sees_only_genuine_announces_and_adds_no_check() {
    let mut bench = Bench::plain();
    let far = Far::new();
    bench.hook(Point::AnnounceReceived, "(i32.const 0)");
    bench.hear(A, &forged(far.announce(0.0, 0)));
    bench.hear(A, &far.announce(0.0, 0));
    let counts = bench.status().announces;
    assert_eq!([counts.forged, counts.verified, counts.repeated, bench.calls()], [1, 1, 0, 1]);
}

#[test]
fn a_link_is_established_only_by_its_destinations_proof_from_its_side() {
    let mut bench = Bench::plain();
    bench.hook(Point::LinkEstablished, "(i32.const 0)");
    let far = bench.meet(B);
    let (link, request) = far.link_request(&bench.id);
    bench.hear(A, &request);
    bench.hear(B, &Far::new().link_proof(&link));
    bench.hear(B, &forged(far.link_proof(&link)));
    bench.hear(A, &far.link_proof(&link));
    assert_eq!((bench.calls(), bench.times(A, &link).len()), (0, 0));
    assert!(!bench.carries([A, B], &on_link(&link)));

    bench.hear(B, &far.link_proof(&link));
    assert_eq!((bench.calls(), bench.times(A, &link).len()), (1, 1));
}
