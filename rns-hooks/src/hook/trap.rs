//! Describes a trap as text: its message and its backtrace.

use wasmtime::{Trap, WasmBacktrace};

use crate::text::excerpt;

pub(super) fn describe(error: &wasmtime::Error) -> String {
    match error.downcast_ref::<Trap>() {
        Some(Trap::OutOfFuel) => "it ran out of fuel".into(),
        _ => excerpt(error.root_cause().to_string().as_bytes(), 1200),
    }
}

pub(super) fn backtrace(error: &wasmtime::Error) -> Vec<String> {
    let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
    let describe = |frame: &wasmtime::FrameInfo| {
        let name = frame.func_name().map(|name| format!("{}, ", excerpt(name.as_bytes(), 200)));
        format!("{}function {}", name.unwrap_or_default(), frame.func_index())
    };
    frames.iter().map(describe).collect()
}
