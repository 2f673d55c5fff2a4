//! The hook runtime: it verifies, compiles, chains and runs WebAssembly hooks.
//!
//! It opens no socket or file, so it fits any driver loop. Its one thread keeps the time, and
//! sleeps unless hooks are busy. Prepare a hook anywhere, hand it to the [`Runtime`] on the
//! driver's thread, and call [`Runtime::run`] at each point.
//!
//! ```
//! # #[cfg(feature = "wasm")] {
//! use rnshook_runtime::{Event, Hook, Module, NoEngine, Outcome, Point, Runtime};
//!
//! let module = Module::parse(br#"(module (memory (export "memory") 1)
//!     (func (export "on_pre_ingress") (param i32) (result i32) i32.const 1))"#)?;
//! let mut runtime = Runtime::new();
//! runtime.install(Hook::with_defaults("drop_all".parse()?, &module)?);
//!
//! let packet = [0; 32];
//! let outcome = runtime.run(Point::PreIngress, &Event::packet(&packet, 1), &NoEngine);
//! assert_eq!(outcome, Outcome::Drop);
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Without the default feature `wasm`, [`Runtime`] is empty and its calls compile to nothing.

mod engine;
#[cfg_attr(not(feature = "wasm"), expect(dead_code, reason = "only hooks read an event"))]
mod event;
mod name;
pub mod text;

pub use engine::{Engine, NoEngine};
pub use event::{Event, Outcome, Peer};
pub use name::{Name, NameError};
pub use rnshook_abi as abi;
pub use rnshook_abi::{Point, Verdict};

/// An action that owns its bytes.
pub type Action = rnshook_abi::Action<Vec<u8>>;

#[cfg(not(feature = "wasm"))]
mod absent;
#[cfg(not(feature = "wasm"))]
pub use absent::Runtime;

#[cfg(feature = "modules")]
#[cfg_attr(not(feature = "wasm"), expect(dead_code, reason = "only the runtime needs all of it"))]
mod limits;
#[cfg(feature = "modules")]
#[cfg_attr(not(feature = "wasm"), expect(dead_code, reason = "only the runtime needs all of it"))]
mod module;
#[cfg(feature = "modules")]
#[cfg_attr(not(feature = "wasm"), expect(dead_code, reason = "only the runtime needs all of it"))]
mod params;
#[cfg(feature = "modules")]
pub use {
    limits::{LimitError, Limits},
    module::{Manifest, Module, ModuleError, ModuleHash, ParamSpec},
    params::{ParamError, Params},
};

#[cfg(feature = "wasm")]
mod action;
#[cfg(feature = "wasm")]
mod allowance;
#[cfg(feature = "wasm")]
mod arena;
#[cfg(feature = "wasm")]
mod budget;
#[cfg(feature = "wasm")]
mod clock;
#[cfg(feature = "wasm")]
mod compiler;
#[cfg(feature = "wasm")]
mod deed;
#[cfg(feature = "wasm")]
mod hook;
#[cfg(feature = "wasm")]
mod host;
#[cfg(feature = "wasm")]
mod instance;
#[cfg(feature = "wasm")]
mod maps;
#[cfg(feature = "wasm")]
mod meter;
#[cfg(feature = "wasm")]
pub mod packet;
#[cfg(feature = "wasm")]
mod policy;
#[cfg(feature = "wasm")]
mod report;
#[cfg(feature = "wasm")]
mod room;
#[cfg(feature = "wasm")]
mod runtime;
#[cfg(feature = "wasm")]
mod slot;
#[cfg(feature = "wasm")]
mod verify;

#[cfg(feature = "wasm")]
pub use {
    action::ActionError,
    allowance::Allowance,
    compiler::{Code, CompileError, Compiler},
    deed::Deed,
    hook::{Hook, Start, StartError},
    maps::{MapEntry, MapError, MapSummary, Maps},
    policy::{Policy, PolicyError},
    report::{Comparison, Disagreement, Fault, Record, RecordKind, Stats, Status, Triggered},
    room::{Claim, NoRoom, Room},
    runtime::Runtime,
    slot::Post,
    verify::{Request, Verified, VerifyError, Violation},
};
