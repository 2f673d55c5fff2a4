//! A Reticulum transport node whose pipeline runs WebAssembly hooks.
//!
//! It embeds `rns-net`, runs the hook runtime on that driver's thread, and serves the control
//! endpoint. `rns-net` is under the Reticulum License, so a program with this crate in it is too.
//!
//! ```no_run
//! use rnshook_node::{Config, Node, Options};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::load(&Config::default_folder())?;
//! let node = Node::start(config, Options::default()).await?;
//! println!("node {}", node.control().id());
//! node.stop().await;
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]

mod config;
mod link;
mod node;
mod seam;
mod stock;

pub use config::{Config, ConfigError};
pub use link::{Attach, connect_over_reticulum};
pub use node::{Node, Options, StartError};
pub use stock::STOCK;
