//! Write rnshook hooks in safe Rust, without `std` and, unless asked for, without an allocator.
//!
//! ```
//! use rns_hooks_sdk::prelude::*;
//!
//! params! {
//!     /// Drop what has come further than this.
//!     max_hops: u8 = "32",
//! }
//!
//! static DROPPED: Counter = Counter::new("dropped");
//!
//! #[hook(PreIngress)]
//! fn limit_hops(packet: &Packet) -> Verdict {
//!     if packet.hops() <= params().max_hops {
//!         return Verdict::Continue;
//!     }
//!     DROPPED.add(1);
//!     Verdict::Drop
//! }
//!
//! // Outside WebAssembly the host is a stand-in, so a hook's logic can be tested natively.
//! # use rns_hooks_sdk::testing;
//! let mut packet = testing::packet(PacketType::Data, [7; 16], b"hello");
//! packet.set_hops(33);
//! assert_eq!(limit_hops(&packet), Verdict::Drop);
//! assert_eq!(testing::host(|host| host.counters["dropped"]), 1);
//! ```
//!
//! A hook takes its point's context: [`Packet`], [`Announce`], [`Link`], [`Interface`], [`Peer`]
//! or [`Tick`]. It returns a [`Verdict`], or nothing for Continue. `#[hook(AnyPacket)]` serves
//! whichever packet points the hook is loaded with. The wrong context does not compile:
//!
//! ```compile_fail,E0308
//! use rns_hooks_sdk::prelude::*;
//!
//! #[hook(Tick)]
//! fn wrong(packet: &Packet) {}
//! ```
//!
//! `#[init]` marks a `fn() -> Result<(), &'static str>` that runs once in each instance; an error
//! refuses the load. It sees the parameters, but no paths or interfaces, and what it stores in
//! maps and counters is not kept.
#![no_std]

#[cfg(not(target_arch = "wasm32"))]
extern crate std;

#[cfg(not(target_arch = "wasm32"))]
pub mod testing;
#[cfg(not(target_arch = "wasm32"))]
use testing::backend;
#[cfg(target_arch = "wasm32")]
#[path = "wasm.rs"]
mod backend;
#[cfg(target_arch = "wasm32")]
#[doc(hidden)]
pub mod entry;

mod context;
pub mod host;
mod interface;
mod params;
mod state;
mod text;

pub use context::{Announce, Link, Packet, Tick};
pub use interface::{Interface, Peer};
pub use params::{List, Param};
pub use rnshook_abi::layout::{
    AnnounceContext, BackbonePeerContext, HookResult, InterfaceContext, LinkContext, PacketContext,
    TickContext,
};
pub use rnshook_abi::{Action, DestinationType, Header, PacketType, Point, Verdict};
pub use rnshook_sdk_macros::{hook, init};
pub use state::{Counter, Map, State};
pub use text::{Hex, Text};

/// What nearly every hook uses.
pub mod prelude {
    pub use core::time::Duration;

    pub use crate::{
        Action, Announce, Counter, DestinationType, Hex, Interface, Link, List, Map, Packet,
        PacketType, Param, Peer, Point, State, Text, Tick, Verdict, about, hook, host, init, log,
        params, reply,
    };
}

/// What a raw `extern "C"` entry returns for [`Verdict::Continue`].
pub const VERDICT_CONTINUE: u32 = Verdict::Continue as u32;
/// What it returns for [`Verdict::Drop`].
pub const VERDICT_DROP: u32 = Verdict::Drop as u32;
/// What it returns after changing the packet where it lies.
pub const VERDICT_MODIFY: u32 = Verdict::Modify as u32;
/// What it returns for [`Verdict::Halt`].
pub const VERDICT_HALT: u32 = Verdict::Halt as u32;

/// Says what the hook does, and perhaps which role it asks for: `about!("Counts.", role = observer)`.
#[macro_export]
macro_rules! about {
    ($text:literal $(, role = $role:ident)? $(,)?) => {
        $crate::__manifest!("about=", $text, "\n" $(, "role=", stringify!($role), "\n")?);
    };
}

/// Adds lines to the module's custom section.
#[doc(hidden)]
#[macro_export]
macro_rules! __manifest {
    ($($part:expr),*) => {
        #[cfg(target_arch = "wasm32")]
        const _: () = {
            const LINES: &[u8] = concat!($($part),*).as_bytes();
            #[unsafe(link_section = "rnshook")]
            static SECTION: [u8; LINES.len()] = *LINES.first_chunk().unwrap();
        };
    };
}

/// What the macros expand to. It may change in any release.
#[doc(hidden)]
pub mod __private {
    #[cfg(target_arch = "wasm32")]
    pub use crate::entry;
    pub use crate::params::{Once, read};

    pub trait IntoVerdict {
        fn into_verdict(self) -> crate::Verdict;
    }

    impl IntoVerdict for crate::Verdict {
        fn into_verdict(self) -> Self {
            self
        }
    }

    impl IntoVerdict for () {
        fn into_verdict(self) -> crate::Verdict {
            crate::Verdict::Continue
        }
    }
}
