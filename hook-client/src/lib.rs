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

/// Makes an input or output, whose type cannot be written as a literal outside this crate. The
/// fields that are not named keep their defaults.
///
/// ```
/// use rnshook_client::{make, ops};
///
/// let input = make!(ops::HookUnload { name: "beacon".into() });
/// assert!(!input.shadow);
/// ```
#[macro_export]
macro_rules! make {
    ($type:ty { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut message = <$type>::default();
        $(message.$field = $crate::make!(@value $field $($value)?);)*
        message
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}

#[macro_use]
mod declare;

pub mod blocking;
mod client;
mod error;
#[cfg(feature = "hub")]
pub mod hub;
pub mod ops;
pub mod protocol;
pub mod transport;

pub use client::{AsTicket, Client, Options, Subscription};
pub use error::Error;
pub use rnshook_ticket as ticket;
