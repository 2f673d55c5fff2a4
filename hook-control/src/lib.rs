//! The control endpoint of an rnshook node: it admits callers, authorises their requests,
//! dispatches them to a driver, and records what changed.
//!
//! It knows nothing of Reticulum. Any loop that owns a [`rnshook_runtime::Runtime`] can be its
//! [`Driver`], and can add operations of its own with [`Operations::register`].
//!
//! ```
//! use std::sync::{Arc, Mutex};
//!
//! use rnshook_client::{Client, ops};
//! use rnshook_control::{Control, Driver, Job, Settings};
//! use rnshook_runtime::{NoEngine, Runtime};
//!
//! struct Direct(Mutex<Runtime>);
//!
//! impl Driver for Direct {
//!     fn submit(&self, job: Job) {
//!         job(&mut self.0.lock().unwrap(), &NoEngine);
//!     }
//! }
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! # let folder = tempfile::tempdir()?;
//! # let folder = folder.path();
//! let driver = Arc::new(Direct(Mutex::new(Runtime::new())));
//! let control = Control::open(folder, Settings::default(), driver)?;
//! control.serve_local()?;
//!
//! let owner = Client::connect_local(Control::socket_path(folder)).await?;
//! assert!(owner.call(ops::HookList::default()).await?.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[macro_use]
extern crate rnshook_client;

mod call;
mod caller;
mod chores;
mod compile;
mod control;
mod driver;
mod failure;
mod fetch;
mod group;
mod handlers;
mod history;
mod hooks;
mod interfaces;
mod journal;
mod node_state;
mod operations;
mod registry;
mod serve;
mod sharing;
mod spoke;
mod state;

pub use call::Call;
pub use compile::compile_worker;
pub use control::{Control, SafeMode, Settings};
pub use driver::{Driver, InterfaceChange, Job, Tap};
pub use group::{Group, GroupPeer, GroupSecret, GroupSettings, GroupStatus};
pub use operations::{Carrier, Operations};
pub use registry::ConfiguredHook;
pub use serve::{Reach, Relay};
pub use state::StateError;
