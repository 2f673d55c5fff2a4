//! The runtime in a driver of your own: here a loop that repeats packets from interface 1 on 2.
//!
//! With `--no-default-features` the same loop compiles without wasmtime, and its hook calls to nothing.

use rnshook_runtime::{Action, Engine, Event, Outcome, Point, Runtime};

/// What hooks may look up. The rest is left at "unknown".
struct TwoInterfaces;

impl Engine for TwoInterfaces {
    fn interface_mtu(&self, id: u64) -> Option<usize> {
        (1..=2).contains(&id).then_some(500)
    }
}

fn repeat(runtime: &mut Runtime, incoming: &[Vec<u8>]) -> Vec<(u64, Vec<u8>)> {
    let mut sent = Vec::new();
    for packet in incoming {
        match runtime.run(Point::PreIngress, &Event::packet(packet, 1), &TwoInterfaces) {
            Outcome::Pass => sent.push((2, packet.clone())),
            Outcome::Replace(changed) => sent.push((2, changed.to_vec())),
            Outcome::Drop => {}
        }
        while let Some(action) = runtime.next_action() {
            if let Action::SendOnInterface { interface, packet } = action {
                sent.push((interface, packet));
            }
        }
    }
    sent
}

#[cfg(feature = "wasm")]
fn runtime() -> Result<Runtime, Box<dyn std::error::Error>> {
    use rnshook_runtime::{Hook, Module};

    let module = Module::parse(
        br#"(module (memory (export "memory") 1)
            (func (export "on_pre_ingress") (param $packet i32) (result i32)
                (i32.gt_u (i32.load8_u offset=5 (local.get $packet)) (i32.const 8))))"#,
    )?;
    let mut runtime = Runtime::new();
    runtime.install(Hook::with_defaults("at_most_8_hops".parse()?, &module)?);
    Ok(runtime)
}

#[cfg(not(feature = "wasm"))]
fn runtime() -> Result<Runtime, Box<dyn std::error::Error>> {
    Ok(Runtime::new())
}

fn packets() -> [Vec<u8>; 2] {
    [3, 30].map(|hops| [&[0, hops][..], &[7; 16], b"\0hello"].concat())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for (interface, packet) in repeat(&mut runtime()?, &packets()) {
        println!("sent a packet of {} hops on interface {interface}", packet[1]);
    }
    Ok(())
}

#[test]
fn the_hook_filters_exactly_when_it_is_compiled_in() {
    let sent = repeat(&mut runtime().unwrap(), &packets());
    assert_eq!(sent.len(), if cfg!(feature = "wasm") { 1 } else { 2 });
    assert_eq!(size_of::<Runtime>() == 0, cfg!(not(feature = "wasm")));
}
