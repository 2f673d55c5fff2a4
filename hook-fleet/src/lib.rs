//! Many rnshook nodes at once: saved tickets, asking all of them, their metrics, and a staged
//! rollout.
//!
//! ```
//! use rnshook_client::{Client, Options, ops};
//! use rnshook_fleet::{Fleet, Target, each};
//!
//! async fn count_hooks(target: Target) -> Result<usize, rnshook_client::Error> {
//!     let mut options = Options::default();
//!     options.node = target.node().map(|node| node.id);
//!     let client = Client::connect_with(target.ticket().unwrap(), &options).await?;
//!     Ok(client.call(ops::HookList::default()).await?.len())
//! }
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let saved = Fleet::at("fleet.yaml").targets()?;
//! for (name, hooks) in each(saved, count_hooks).await {
//!     println!("{name}: {hooks:?}");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod declared;
mod error;
pub mod files;
pub mod hubs;
mod metrics;
mod part;
mod rollout;
mod saved;
mod target;
mod upload;

pub use declared::Declared;
pub use error::Error;
pub use metrics::Metrics;
pub use part::{Outcome, Part};
pub use rollout::{Rollout, Wave};
pub use saved::{Fleet, SERVICES};
pub use target::{Connection, Connector, Target, each, select, with_members};
pub use upload::Upload;
