//! Takes link events off the driver's thread, which never waits for their readers.

use std::collections::HashMap;
use std::time::Duration;

use rns_net::{AnnouncedIdentity, Callbacks, DestHash, LinkId, PacketHash, TeardownReason};
use tokio::sync::{mpsc, watch};

/// The stack's own links, as they come up.
pub(crate) struct Links(mpsc::Receiver<Link>);

pub(crate) struct Link {
    pub(super) id: [u8; 16],
    pub(super) destination: [u8; 16],
    pub(super) round_trip: Duration,
    /// Each message's type and bytes. It closes with the link, or when its reader falls far behind.
    pub(super) messages: mpsc::Receiver<(u16, Vec<u8>)>,
}

pub(crate) struct Listener {
    new: mpsc::Sender<Link>,
    open: HashMap<[u8; 16], mpsc::Sender<(u16, Vec<u8>)>>,
    alive: watch::Sender<()>,
}

impl Links {
    pub(crate) fn new() -> (Self, Listener) {
        let (new, links) = mpsc::channel(64);
        (Self(links), Listener { new, open: HashMap::new(), alive: watch::Sender::new(()) })
    }

    pub(super) async fn next(&mut self) -> Option<Link> {
        self.0.recv().await
    }
}

impl Listener {
    /// A channel that closes when the driver does.
    pub(crate) fn lifetime(&self) -> watch::Receiver<()> {
        self.alive.subscribe()
    }
}

impl Callbacks for Listener {
    fn on_announce(&mut self, _: AnnouncedIdentity) {}

    fn on_path_updated(&mut self, _: DestHash, _: u8) {}

    fn on_local_delivery(&mut self, _: DestHash, _: Vec<u8>, _: PacketHash) {}

    fn on_link_established(&mut self, id: LinkId, destination: DestHash, round_trip: f64, _: bool) {
        let (sender, messages) = mpsc::channel(QUEUED_MESSAGES);
        // The other end reports the round trip, so it is not believed without bound.
        let round_trip = Duration::try_from_secs_f64(round_trip)
            .unwrap_or_default()
            .min(Duration::from_secs(30));
        if self
            .new
            .try_send(Link { id: id.0, destination: destination.0, round_trip, messages })
            .is_ok()
        {
            self.open.insert(id.0, sender);
        }
    }

    fn on_link_closed(&mut self, id: LinkId, _: Option<TeardownReason>) {
        self.open.remove(&id.0);
    }

    fn on_channel_message(&mut self, id: LinkId, kind: u16, bytes: Vec<u8>) {
        let fits = bytes.len() <= rns_core::constants::MTU;
        if self.open.get(&id.0).is_some_and(|link| !fits || link.try_send((kind, bytes)).is_err()) {
            self.open.remove(&id.0);
        }
    }
}

const QUEUED_MESSAGES: usize = 256;
