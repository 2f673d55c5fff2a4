//! The boundary between an rnshook node and its hooks, declared once.
//!
//! The runtime and every guest SDK take their numbers and layouts from here. The ABI is a
//! superset of version 1 of the rns-rs hook ABI, so hooks built for rns-rs load unchanged.
//!
//! ```
//! use rnshook_abi::Point;
//!
//! let point = Point::from_name("AnnounceReceived").unwrap();
//! assert_eq!(point.export(), "on_announce_received");
//! assert!(point.can_drop() && !point.can_modify());
//! ```
#![no_std]

mod action;
mod header;
pub mod host;
pub mod layout;
mod point;
mod verdict;

pub use action::{Action, Span};
pub use header::{DestinationType, Header, PacketType};
pub use point::{ContextKind, Point};
pub use verdict::Verdict;

/// What a module's `__rns_abi_version` export returns.
pub const ABI_VERSION: i32 = 1;

/// Where contexts are written in a module that does not export its own arena.
pub const ARENA_BASE: u32 = 0x1000;

/// The least room an arena must have: a header and a packet of Reticulum's base MTU.
pub const MIN_ARENA_LEN: u32 = 1024;

/// Names that a module may export, besides one for each [`Point`].
pub mod export {
    /// The linear memory. Required.
    pub const MEMORY: &str = "memory";
    /// `(context) -> result pointer`: serves any point that has no export of its own.
    pub const ON_HOOK: &str = "on_hook";
    /// `() -> i32`: runs once in each instance. A result other than zero refuses the load.
    pub const ON_INIT: &str = "on_init";
    /// `() -> i32`: as `on_init` and before it, for an SDK to check the parameters.
    pub const CHECK_PARAMS: &str = "__rns_check_params";
    /// `()`: starts a language runtime, before anything else is called.
    pub const INITIALIZE: &str = "_initialize";
    /// `() -> i32`: the ABI version the module was built for.
    pub const ABI_VERSION: &str = "__rns_abi_version";
    /// `() -> i32`: the address of the arena.
    pub const ARENA: &str = "__rns_arena";
    /// `() -> i32`: the length of the arena.
    pub const ARENA_LEN: &str = "__rns_arena_len";
    /// The custom section in which a module describes itself.
    pub const MANIFEST_SECTION: &str = "rnshook";
}
