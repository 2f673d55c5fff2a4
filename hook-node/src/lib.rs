//! A Reticulum transport node whose pipeline runs WebAssembly hooks.
//!
//! Its driver moves packets and runs hooks on one thread, and it serves the control endpoint. It
//! builds on `rns-core` and parts of `rns-net`. Those are under the Reticulum License, so a program
//! with this crate in it is too.
//!
//! ```no_run
//! use rnshook_node::{Config, Options, RunningNode};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::load(&Config::default_folder())?;
//! let node = RunningNode::start(config, Options::default()).await?;
//! println!("node {}", node.control().id());
//! node.stop().await;
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]

mod bans;
mod config;
mod driver;
mod interfaces;
mod node;
mod services;
mod stack;
mod stock;
mod storage;
mod time;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use config::{Config, ConfigError};
pub use driver::pipeline::dry_run;
pub use node::{Node, Options, RunningNode, StartError};
pub use services::link::{Attach, connect_over_reticulum};
pub use stock::STOCK;

/// Locks a mutex and ignores poisoning: no panic leaves the data behind a lock here half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
