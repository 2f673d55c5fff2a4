//! The protocols on a stream of bytes: framing, and the commands of modems and radios. There is no
//! IO here, and the time is an argument.

mod framing;
mod plain;
mod queue;
mod readings;
mod rnode;
mod tnc;

#[cfg(test)]
mod tests;

use std::net::{SocketAddr, SocketAddrV6};
use std::sync::Arc;

pub(crate) use self::framing::{Decoder, HDLC, KISS};
pub(crate) use self::plain::Plain;
pub(crate) use self::readings::{Battery, Readings};
pub(crate) use self::rnode::Rnode;
pub(crate) use self::tnc::Tnc;
use super::Passage;
use crate::time::Time;

pub(crate) trait Protocol: Send {
    /// The stream has opened.
    fn start(&mut self, effects: &mut Effects<'_>);

    fn receive(&mut self, bytes: &[u8], effects: &mut Effects<'_>) -> Result<(), Down>;

    /// Whether a packet for this lane would be taken.
    fn has_room(&self, _: Lane) -> bool {
        true
    }

    fn send(&mut self, lane: Lane, packet: &[u8], effects: &mut Effects<'_>);

    /// Forgets the peer on this lane.
    fn drop_lane(&mut self, _: Lane) {}

    /// When [`Self::wake`] is next due.
    fn deadline(&self) -> Option<Time>;

    /// Does what is due. It may be called early.
    fn wake(&mut self, effects: &mut Effects<'_>) -> Result<(), Down>;

    /// The bytes of the packets that wait for the device to be ready.
    fn waiting(&self) -> usize {
        0
    }

    /// The stream is about to be closed on purpose.
    fn stop(&mut self, _: &mut Effects<'_>) {}
}

/// The time, and where a protocol puts its output.
pub(crate) struct Effects<'a> {
    pub(crate) now: Time,
    /// To the far end.
    pub(crate) bytes: &'a mut Vec<u8>,
    /// To the driver.
    pub(crate) reports: &'a mut Vec<Report>,
}

/// What an interface tells the driver.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Report {
    /// It can carry packets from now on.
    Up,
    Packet(Lane, Vec<u8>),
    /// A frame was too long, and has been passed over.
    Oversized,
    /// The system has dropped this many packets, as they were not read in time.
    Missed(u64),
    /// It now also reaches this peer, which counts as an interface of its own.
    Joined(Lane, Peer),
    Left(Lane),
    Readings(Lane, Box<Readings>),
    /// A problem to log, after which the interface keeps running.
    Trouble(String),
}

/// One of the peers or radios that share a socket or a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lane(pub(crate) u64);

impl Lane {
    /// The interface itself.
    pub(crate) const OWN: Self = Self(0);
}

/// A peer or radio that belongs to an interface of the config, and inherits its settings.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Peer {
    Tcp(SocketAddr),
    /// A program on the shared instance, with its port if it came by TCP.
    Program(Option<u16>),
    Auto {
        address: SocketAddrV6,
        device: String,
    },
    I2p {
        address: String,
        is_called: bool,
    },
    Iroh {
        passage: Arc<Passage>,
        is_called: bool,
    },
    Weave([u8; 8]),
    /// One of an RNode's radios, by its index in the config.
    Radio(usize),
}

/// Why an interface is down.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum Down {
    #[error("the far end sent nothing for too long")]
    Idle,
    #[error("the far end has stopped reading")]
    Stalled,
    /// Another node has refused the connection, and will most likely do so again.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Failed(String),
}

impl Down {
    pub(crate) fn because(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }
}

impl From<std::io::Error> for Down {
    fn from(error: std::io::Error) -> Self {
        Self::because(error)
    }
}
