//! The open interfaces: which are ready, whose timer is due, and how many unsent bytes each may
//! queue.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::time::Duration;

use mio::{Events, Poll, Token};
use rns_net::InterfaceId;

use crate::bans::Bans;
use crate::interfaces::{Arrival, Down, Interface, Io, Lane, Report};
use crate::time::Time;

pub(super) struct Wires {
    poll: Poll,
    open: BTreeMap<InterfaceId, Wire>,
    /// For each peer that has no connection of its own: the interface that carries it.
    carriers: BTreeMap<InterfaceId, (InterfaceId, Lane)>,
    lanes: BTreeMap<(InterfaceId, Lane), InterfaceId>,
    readable: VecDeque<InterfaceId>,
    unflushed: Vec<InterfaceId>,
    timers: BTreeSet<(Time, InterfaceId)>,
    /// The sum of all interfaces' backlogs, in bytes.
    backlog: usize,
    buffer: Box<[u8]>,
    /// What an interface reported during the last call.
    pub(super) reports: Vec<Report>,
    pub(super) arrivals: Vec<Arrival>,
}

struct Wire {
    interface: Box<dyn Interface>,
    is_readable: bool,
    is_unflushed: bool,
    /// Whether its backlog was still full after an early flush. If so, it is not flushed early
    /// again before the regular flush.
    was_squeezed: bool,
    timer: Option<Time>,
    backlog: usize,
    longest_backlog: usize,
}

/// The time, and the bans that are in force then.
pub(super) type Moment<'a> = (Time, &'a Bans);

#[derive(Clone, Copy)]
pub(super) enum Call {
    Start,
    Read,
    Flush,
    Wake,
    Stop,
}

impl Wires {
    pub(super) fn new(poll: Poll) -> Self {
        Self {
            poll,
            open: BTreeMap::new(),
            carriers: BTreeMap::new(),
            lanes: BTreeMap::new(),
            readable: VecDeque::new(),
            unflushed: Vec::new(),
            timers: BTreeSet::new(),
            backlog: 0,
            buffer: vec![0; READ_SIZE].into(),
            reports: Vec::new(),
            arrivals: Vec::new(),
        }
    }

    /// A slow interface may keep a minute's worth of packets waiting. More would only arrive stale.
    pub(super) fn add(&mut self, id: InterfaceId, interface: Box<dyn Interface>, bitrate: f64) {
        let wire = Wire {
            interface,
            is_readable: false,
            is_unflushed: false,
            was_squeezed: false,
            timer: None,
            backlog: 0,
            longest_backlog: ((bitrate / 8.0 * 60.0) as usize).clamp(ALWAYS_TAKEN, LONGEST_BACKLOG),
        };
        self.open.insert(id, wire);
    }

    pub(super) fn add_lane(&mut self, id: InterfaceId, carrier: InterfaceId, lane: Lane) {
        self.carriers.insert(id, (carrier, lane));
        self.lanes.insert((carrier, lane), id);
    }

    pub(super) fn on_lane(&self, carrier: InterfaceId, lane: Lane) -> Option<InterfaceId> {
        if lane == Lane::OWN { Some(carrier) } else { self.lanes.get(&(carrier, lane)).copied() }
    }

    /// Has the interface that carries a peer forget it.
    pub(super) fn drop_lane(&mut self, carrier: InterfaceId, lane: Lane) {
        self.open.get_mut(&carrier).into_iter().for_each(|wire| wire.interface.drop_lane(lane));
    }

    pub(super) fn lane_of(&self, id: InterfaceId) -> Option<(InterfaceId, Lane)> {
        self.carriers.get(&id).copied()
    }

    /// Closes an interface, if it is open.
    pub(super) fn remove(&mut self, id: InterfaceId) {
        if let Some(lane) = self.carriers.remove(&id) {
            self.lanes.remove(&lane);
        }
        if let Some(wire) = self.open.remove(&id) {
            self.backlog -= wire.backlog;
            wire.timer.map(|due| self.timers.remove(&(due, id)));
        }
    }

    pub(super) fn stop_all(&mut self, now: Moment<'_>) {
        for id in self.open.keys().copied().collect::<Vec<_>>() {
            let _ = self.call(id, Call::Stop, now);
            self.remove(id);
        }
    }

    pub(super) fn wait(&mut self, events: &mut Events, mut timeout: Duration) -> io::Result<()> {
        // Poll again if interrupted: after the process has been paused, what has arrived must be
        // seen before any timer fires.
        while let Err(error) = self.poll.poll(events, Some(timeout)) {
            if error.kind() != io::ErrorKind::Interrupted {
                return Err(error);
            }
            timeout = Duration::ZERO;
        }
        for event in events.iter() {
            let id = InterfaceId(event.token().0 as u64);
            let Some(wire) = self.open.get_mut(&id) else { continue };
            let has_news = event.is_readable() || event.is_read_closed() || event.is_error();
            if has_news && !std::mem::replace(&mut wire.is_readable, true) {
                self.readable.push_back(id);
            }
            if wire.backlog > 0 && !std::mem::replace(&mut wire.is_unflushed, true) {
                self.unflushed.push(id);
            }
        }
        Ok(())
    }

    /// The bytes that wait to be written, and whether the backlog is full.
    pub(super) fn backlog(&self, id: InterfaceId) -> (usize, bool) {
        self.open
            .get(&id)
            .map_or((0, false), |own| (own.backlog, own.backlog >= own.longest_backlog))
    }

    pub(super) fn readable_count(&self) -> usize {
        self.readable.len()
    }

    pub(super) fn is_readable(&self, id: InterfaceId) -> bool {
        self.open.get(&id).is_some_and(|wire| wire.is_readable)
    }

    pub(super) fn has_unflushed(&self) -> bool {
        !self.unflushed.is_empty()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.first().map(|(due, _)| *due)
    }

    /// Takes the next interface off the queue of readable ones. `None` if it has nothing to read
    /// any more. It is not queued again until it has been read.
    pub(super) fn next_readable(&mut self) -> Option<InterfaceId> {
        self.readable.pop_front().filter(|id| self.is_readable(*id))
    }

    pub(super) fn take_unflushed(&mut self) -> Vec<InterfaceId> {
        std::mem::take(&mut self.unflushed)
    }

    pub(super) fn take_due(&mut self, now: Time) -> Vec<InterfaceId> {
        let due = self.timers.extract_if(..=(now, InterfaceId(u64::MAX)), |_| true);
        due.map(|(_, id)| id).collect()
    }

    pub(super) fn call(
        &mut self,
        id: InterfaceId,
        call: Call,
        now: Moment<'_>,
    ) -> Result<(), Down> {
        let mut has_more = false;
        let result = self.lend(id, now, |wire, io| match call {
            Call::Start => wire.interface.start(io),
            Call::Read => {
                has_more = wire.interface.read(io)?;
                wire.is_readable = has_more;
                Ok(())
            }
            Call::Flush => wire.interface.flush(io),
            Call::Wake => {
                wire.timer = None;
                wire.interface.wake(io)
            }
            Call::Stop => {
                wire.interface.stop(io);
                Ok(())
            }
        });
        self.readable.extend(has_more.then_some(id));

        let Some(wire) = self.open.get_mut(&id) else { return Ok(()) };
        if matches!(call, Call::Flush) {
            wire.is_unflushed = false;
            wire.was_squeezed = false;
        } else if wire.backlog > 0 && !std::mem::replace(&mut wire.is_unflushed, true) {
            self.unflushed.push(id);
        }
        // A timer that has moved later is left, since waking an interface early does no harm.
        if let Some(due) =
            wire.interface.deadline().filter(|due| wire.timer.is_none_or(|set| *due < set))
        {
            wire.timer.replace(due).map(|set| self.timers.remove(&(set, id)));
            self.timers.insert((due, id));
        }
        result.unwrap_or(Ok(()))
    }

    /// Returns `false` if the frame was lost.
    #[inline]
    pub(super) fn send(&mut self, id: InterfaceId, frame: &[u8], now: Moment<'_>) -> bool {
        let (id, lane) = self.carriers.get(&id).copied().unwrap_or((id, Lane::OWN));
        let is_crowded = self.backlog >= LONGEST_OF_ALL;
        let mut needs_flush = false;
        let is_taken = self.lend(id, now, |wire, io| {
            let room = if is_crowded { ALWAYS_TAKEN } else { wire.longest_backlog };
            needs_flush = !std::mem::replace(&mut wire.is_unflushed, true);
            let mut backlog = wire.backlog;
            if backlog >= room && !wire.was_squeezed {
                // Flush early, as the kernel may take it all. An error will recur at the regular
                // flush.
                let _ = wire.interface.flush(io);
                backlog = wire.interface.backlog();
                wire.was_squeezed = backlog >= room;
            }
            backlog < room && wire.interface.send(lane, frame, io)
        });
        self.unflushed.extend(needs_flush.then_some(id));
        is_taken == Some(true)
    }

    #[inline]
    fn lend<T>(
        &mut self,
        id: InterfaceId,
        (now, bans): Moment<'_>,
        work: impl FnOnce(&mut Wire, &mut Io<'_>) -> T,
    ) -> Option<T> {
        let wire = self.open.get_mut(&id)?;
        let mut io = Io {
            now,
            bans,
            registry: self.poll.registry(),
            token: Token(id.0 as usize),
            buffer: &mut self.buffer,
            reports: &mut self.reports,
            arrivals: &mut self.arrivals,
        };
        let result = work(wire, &mut io);
        self.backlog -= wire.backlog;
        wire.backlog = wire.interface.backlog();
        self.backlog += wire.backlog;
        Some(result)
    }
}

/// The most bytes that one read takes.
const READ_SIZE: usize = 16 << 10;
/// The bytes that may wait to be written: on one interface, on all together, and on each interface
/// however many wait on the others.
const LONGEST_BACKLOG: usize = 4 << 20;
const LONGEST_OF_ALL: usize = 32 << 20;
const ALWAYS_TAKEN: usize = 16 << 10;
