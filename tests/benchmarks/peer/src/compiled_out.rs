//! Our runtime without its `wasm` feature.

#[path = "../../src/lib.rs"]
mod turns;

use std::hint::black_box;

use rnshook_runtime::{Event, NoEngine, Point, Runtime};

fn main() {
    let mut runtime = Runtime::new();
    let event = Event::packet(&turns::PACKET, 1);
    turns::take_turns(|| {
        let _ = black_box(runtime.run(Point::PreIngress, black_box(&event), &NoEngine));
        while let Some(action) = runtime.next_action() {
            black_box(action);
        }
    });
}
