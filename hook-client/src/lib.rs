//! A light client for rnshook nodes, and the protocol that it speaks.
//!
//! ```no_run
//! use rnshook_client::{Client, ops};
//!
//! # async fn run(ticket: &str) -> Result<(), rnshook_client::Error> {
//! let client = Client::connect(ticket).await?;
//! for result in client.trigger().await?.hooks {
//!     println!("{}: {}", result.hook, String::from_utf8_lossy(&result.reply));
//! }
//! let hooks = client.call(ops::HookList::default()).await?;
//! client.close().await;
//! # Ok(()) }
//! ```
//!
//! Each type in [`ops`] is the input of one operation. [`blocking`] needs no async runtime.
#![forbid(unsafe_code)]

pub mod blocking;
mod client;
mod error;
pub mod ops;
pub mod protocol;
pub mod transport;

pub use client::{AsTicket, Client, Options, Subscription};
pub use error::Error;
pub use rnshook_ticket as ticket;
