//! Interfaces open side by side, each on a thread. Those that want the same port take turns
//! instead, so that the one that was started first gets it.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};

/// For each port, the end of the latest turn. Nothing is ever sent: a turn ends when its sender is
/// dropped.
#[derive(Default)]
pub(super) struct PortQueues(BTreeMap<u16, Receiver<Infallible>>);

/// A place in the queue for a port. Dropping it lets the next one go ahead.
pub(super) struct Turn {
    previous: Option<Receiver<Infallible>>,
    _end: Sender<Infallible>,
}

impl PortQueues {
    pub(super) fn join(&mut self, port: u16) -> Turn {
        self.0.retain(|_, end| end.try_recv() == Err(TryRecvError::Empty));
        let (end, ended) = mpsc::channel();
        Turn { previous: self.0.insert(port, ended), _end: end }
    }
}

impl Turn {
    /// Blocks until the turn before it has ended.
    pub(super) fn wait(&self) {
        if let Some(previous) = &self.previous {
            let _ = previous.recv();
        }
    }
}
