//! From a connection to a handler.

mod admission;
mod local;
mod quic;
mod session;
mod stream;

pub(crate) use self::admission::Admission;
pub(crate) use self::quic::Listener;
pub use self::quic::{Reach, Relay};
pub(crate) use self::session::record_ticket;
pub(crate) use self::stream::SMALL_FRAME;
