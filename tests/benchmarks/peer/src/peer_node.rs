//! The same node, built with the peer's WebAssembly hooks.

include!("node.rs");
