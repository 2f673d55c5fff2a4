//! A web console for rnshook nodes, with their metrics, a WebSocket for programs, and webhooks.
//!
//! It runs on the operator's machine, and reaches nodes as any client does.
//!
//! ```
//! use std::sync::Arc;
//!
//! use rnshook_client::protocol::{Code, Failure};
//! use rnshook_client::{Client, transport::Pending};
//! use rnshook_console::{Console, Settings};
//! use rnshook_fleet::{Connection, Connector, Fleet, Target};
//!
//! struct OverQuic;
//!
//! impl Connector for OverQuic {
//!     fn connect<'a>(&'a self, target: &'a Target) -> Pending<'a, Result<Connection, Failure>> {
//!         Box::pin(async {
//!             let client = Client::connect(target.ticket().unwrap()).await;
//!             let client = client.map_err(|error| Failure::new(Code::Failed, error))?;
//!             Ok(Connection::new(client, false))
//!         })
//!     }
//! }
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! let mut settings = Settings::default();
//! settings.fleet = Some(Fleet::at("fleet.yaml"));
//! let console = Console::bind("127.0.0.1:0".parse()?, settings, Arc::new(OverQuic)).await?;
//! println!("{}", console.url());
//! console.serve_until(async { /* a signal */ }).await;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod calls;
mod failure;
mod guard;
mod link;
mod page;
mod roster;
mod routes;
mod secret;
mod sentence;
mod server;
mod socket;
mod summary;
mod tickets;
mod webhooks;

pub use secret::Secret;
pub use server::{Console, Settings};
