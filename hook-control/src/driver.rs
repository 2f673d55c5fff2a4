use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use rnshook_client::ops::{CapturedPacket, Stats};
use rnshook_client::protocol::Failure;
use rnshook_runtime::{Engine, Point, Runtime};
use rnshook_ticket::Route;
use tokio::sync::mpsc;

use crate::failure::failed;

/// Work for the driver's thread. It is brief, and never blocks.
pub type Job = Box<dyn FnOnce(&mut Runtime, &dyn Engine) + Send>;

/// The loop that runs hooks, as the control endpoint sees it. All methods but
/// [`try_submit`](Self::try_submit) may block their caller.
#[expect(unused_variables, reason = "the names document the parameters")]
pub trait Driver: Send + Sync + 'static {
    /// Has the driver run a job and then dispatch the runtime's actions. A driver that has stopped
    /// drops the job. Jobs run in the order they were submitted.
    fn submit(&self, job: Job);

    /// As [`Self::submit`], but from a task, which must not wait. If it would have to, it drops the
    /// job and returns `false`. A driver that offers this answers triggers sooner.
    fn try_submit(&self, job: Job) -> bool {
        false
    }

    /// Says which points have hooks: before a hook is added, and again after one is removed.
    fn attach(&self, points: &[Point]) {}

    /// The driver's part of the stats, listing at most `paths` paths.
    fn stats(&self, paths: usize) -> Result<Stats, Failure> {
        Ok(Stats::default())
    }

    /// Changes an interface. `switched` lists the interfaces that have been switched on or off
    /// whatever their config says. The driver updates it, and the endpoint keeps it on disk.
    fn change_interface(
        &self,
        name: &str,
        change: InterfaceChange,
        switched: &mut BTreeMap<String, bool>,
    ) -> Result<(), Failure> {
        Err(failed("this driver's interfaces cannot be changed"))
    }

    /// Offers packets to `tap` until the returned value is dropped.
    fn capture(&self, tap: Tap) -> Result<Box<dyn Send>, Failure> {
        Err(failed("this driver cannot capture packets"))
    }

    /// Routes to the node besides those of the QUIC endpoint.
    fn routes(&self) -> Vec<Route> {
        Vec::new()
    }
}

/// What to do with an interface.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum InterfaceChange {
    /// Stop it, and start it with its present config.
    Reload,
    /// Start it.
    Enable,
    /// Stop it.
    Disable,
    /// Undo its last change. `switched` is as it was before that.
    Revert,
}

/// The driver's end of a capture.
#[derive(Debug)]
pub struct Tap {
    pub(crate) interface: Option<u64>,
    pub(crate) packets: mpsc::Sender<CapturedPacket>,
    pub(crate) missed: Arc<AtomicU64>,
}

impl Tap {
    /// Copies a packet if the reader has room for it, or else counts it as missed. It never blocks.
    pub fn offer(&self, packet: &[u8], interface: u64, outgoing: bool, engine: &dyn Engine) {
        let listener = engine.listener_of(interface);
        let is_other = |wanted| wanted != interface && Some(wanted) != listener && interface != 0;
        if self.interface.is_some_and(is_other) {
            return;
        }
        let Ok(room) = self.packets.try_reserve() else {
            self.missed.fetch_add(1, Ordering::Relaxed);
            return;
        };
        room.send(make!(CapturedPacket {
            time_us: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64,
            interface,
            interface_name: engine.interface_name(interface).unwrap_or("all interfaces").into(),
            listener: listener.and_then(|id| engine.interface_name(id)).map(Into::into),
            address: engine.address_of(interface).map(|address| address.to_string()),
            rssi: engine.reading(interface, "rssi").filter(|_| !outgoing),
            snr: engine.reading(interface, "snr").filter(|_| !outgoing),
            outgoing,
            len: packet.len() as u32,
            data: packet[..packet.len().min(SNAP_LEN)].into(),
        }));
    }
}

const SNAP_LEN: usize = 2048;
