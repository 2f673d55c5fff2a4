//! From a connection to a handler.

mod admission;
mod local;
mod quic;
mod reach;
mod session;
mod stream;
mod tls;

pub(crate) use self::admission::Admission;
pub(crate) use self::quic::Listener;
pub use self::reach::{Reach, Relay};
pub(crate) use self::session::record_ticket;
pub(crate) use self::stream::SMALL_FRAME;
pub(crate) use self::tls::tunnel;
