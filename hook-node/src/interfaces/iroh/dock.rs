//! A parent interface whose peers are connected on other threads, and then handed to the driver.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, mpsc};

use mio::Interest;
use rnshook_control::Group;
use tokio::sync::Semaphore;

use super::Passage;
use crate::interfaces::{Arrival, Down, Interface, Io, Peer, Report, at_once};
use crate::time::Time;

/// Hands connected peers to the driver. It lasts as long as its interface runs.
pub(crate) struct Dock {
    arrivals: mpsc::Sender<Arrival>,
    /// Wakes the driver: a byte is written to it for each arrival.
    bell: UnixStream,
    places: Arc<Semaphore>,
}

/// The driver's end of a [`Dock`].
pub(super) struct Quay {
    arrivals: mpsc::Receiver<Arrival>,
    bell: UnixStream,
    group: Option<Watched>,
    dock: Arc<Dock>,
}

struct Watched {
    group: Group,
    passage: Arc<Passage>,
    next_look: Time,
}

impl Dock {
    /// Hands a peer to the driver, and returns the socket through which its bytes are to go.
    pub(crate) fn land(&self, passage: &Arc<Passage>, is_called: bool) -> io::Result<UnixStream> {
        let place = self.places.clone().try_acquire_owned();
        let place = place.map_err(|_| io::Error::other("the node has no room for another peer"))?;
        let (near, far) = UnixStream::pair()?;
        let peer = Peer::Iroh { passage: passage.clone(), is_called };
        let arrival = Arrival { peer, socket: near.into(), companion: Some(Box::new(place)) };
        self.arrivals.send(arrival).map_err(|_| io::Error::other("the node takes no peers now"))?;
        // If the socket is full, the driver will wake anyway.
        let _ = (&self.bell).write(&[0]);
        Ok(far)
    }
}

impl Quay {
    pub(super) fn new(most_peers: Option<u64>) -> io::Result<(Self, Arc<Dock>)> {
        let (sender, arrivals) = mpsc::channel();
        let (bell, far_bell) = UnixStream::pair()?;
        far_bell.set_nonblocking(true)?;
        let places = Semaphore::new(most_peers.unwrap_or(MOST_PEERS).min(MOST_PEERS) as usize);
        let dock = Arc::new(Dock { arrivals: sender, bell: far_bell, places: places.into() });
        Ok((Self { arrivals, bell, group: None, dock: dock.clone() }, dock))
    }

    /// The node stays in the group while this interface runs. The group's status is written to
    /// `passage`.
    pub(super) fn with_group(self, group: Group, passage: Arc<Passage>) -> Self {
        Self { group: Some(Watched { group, passage, next_look: Time::default() }), ..self }
    }
}

impl Interface for Quay {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        io.watch(&self.bell, Interest::READABLE)?;
        io.reports.push(Report::Up);
        Ok(())
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        let has_read = at_once(self.bell.read(io.buffer))?.is_some();
        io.arrivals.extend(self.arrivals.try_iter());
        Ok(has_read)
    }

    fn deadline(&self) -> Option<Time> {
        self.group.as_ref().map(|own| own.next_look)
    }

    fn wake(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        let Some(Watched { group, passage, next_look }) = &mut self.group else { return Ok(()) };
        *next_look = io.now + 5.0;
        let status = group.status();
        let is_alone = self.dock.places.available_permits() as u64 == MOST_PEERS;
        let warning = match (status.is_listed, status.known) {
            (false, _) => Some("the DHT has not taken its record; is UDP blocked?"),
            (true, 0) => {
                Some("no other member is found; is the secret the same, and the clock right?")
            }
            (true, _) if is_alone && status.refusing > 0 => Some(TURNED_AWAY),
            (true, _) if is_alone => Some(UNREACHED),
            (true, _) => None,
        };
        passage.update(|seen| {
            seen.route = Some(format!("in a group, with {} other members found", status.known));
            seen.warning = warning.map(Into::into);
        });
        Ok(())
    }
}

const MOST_PEERS: u64 = 4096;
const TURNED_AWAY: &str = "members are reached, and turn this node away; raise their `max_per_subnet` or `max_connections`, or give this node their `work_bits`";
const UNREACHED: &str = "members are found, and none is connected; behind NAT, they need a `relay`, or a forwarded port and `advertise`";
