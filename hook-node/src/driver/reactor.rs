//! The driver's loop. Each pass, or "turn", does a little of everything, so that nothing waits
//! long.

use std::io;
use std::sync::mpsc;
use std::time::Duration;

use mio::{Events, Poll, Token};
use rns_net::InterfaceId;

use super::Task;
use super::arrears::{Arrears, Packets, SLICE};
use super::lifecycle::Roster;
use super::peers::Peers;
use super::pipeline::{Notice, Pipeline};
use super::wires::{Call, Wires};
use crate::interfaces::Report;
use crate::time::Clock;

pub(crate) struct Reactor {
    pub(crate) pipeline: Pipeline,
    pub(super) wires: Wires,
    pub(super) roster: Roster,
    pub(super) peers: Peers,
    arrears: Arrears,
    clock: Clock,
    listener: Box<dyn FnMut(Notice) + Send>,
    pub(super) is_running: bool,
}

/// The token that signals queued tasks. No interface has this id.
pub(super) const TASKS: Token = Token(0);

impl Reactor {
    pub(super) fn new(
        poll: Poll,
        clock: Clock,
        pipeline: Pipeline,
        roster: Roster,
        listener: Box<dyn FnMut(Notice) + Send>,
    ) -> Self {
        let wires = Wires::new(poll);
        let peers = Peers::default();
        let arrears = Arrears::default();
        Self { pipeline, wires, roster, peers, arrears, clock, listener, is_running: true }
    }

    /// Ends the thread after this pass of the loop.
    pub(crate) fn stop(&mut self) {
        self.is_running = false;
    }

    pub(super) fn run(mut self, tasks: mpsc::Receiver<Task>) {
        let mut events = Events::with_capacity(256);
        let mut has_tasks = false;
        while self.is_running {
            if let Err(error) = self.wait(&mut events, has_tasks) {
                tracing::error!("the driver cannot wait for its sockets: {error}");
                break;
            }
            let now = self.clock.now();
            self.pipeline.set_time(now);
            has_tasks |= events.iter().any(|event| event.token() == TASKS);

            let had_line = self.arrears.has_line();
            self.read_ready();
            if had_line {
                self.deliver();
                self.serve_line();
            }
            for id in self.wires.take_due(now.time) {
                self.call(id, Call::Wake);
            }
            self.retry_due();
            self.pipeline.work();
            self.do_deeds();
            // Deliver before running a task, as the pipeline limits how many frames may be pending.
            self.deliver();
            if has_tasks {
                has_tasks = tasks.try_recv().map(|task| task(&mut self)).is_ok();
                self.deliver();
            }
        }
        self.pipeline.close_all_links();
        self.deliver();
        self.wires.stop_all(self.pipeline.moment());
    }

    fn wait(&mut self, events: &mut Events, has_tasks: bool) -> io::Result<()> {
        let timeout = if has_tasks || self.wires.readable_count() > 0 || self.arrears.has_line() {
            Duration::ZERO
        } else {
            let others = [self.wires.deadline(), self.roster.deadline()];
            self.clock.until(others.into_iter().flatten().fold(self.pipeline.deadline(), Ord::min))
        };
        self.wires.wait(events, timeout)
    }

    /// Reads the interfaces that are ready and not waiting in [`Arrears`]. Stops when one uses up
    /// its slice of hook time, and puts that one in the line.
    fn read_ready(&mut self) {
        for _ in 0..self.wires.readable_count().min(READS_A_TURN) {
            let Some(id) = self.wires.next_readable() else { continue };
            if self.arrears.is_in_line(id) {
                continue;
            }
            let end = self.pipeline.hook_time() + SLICE;
            self.call(id, Call::Read);
            if self.pipeline.hook_time() >= end {
                return self.arrears.join_line(id);
            }
        }
    }

    /// Gives a slice of hook time to the first interface in the line of [`Arrears`]: for its
    /// waiting packets, or else for a read.
    fn serve_line(&mut self) {
        let Some(wire) = self.arrears.take_first() else { return };
        let end = self.pipeline.hook_time() + SLICE;
        let mut had_packets = false;
        while self.pipeline.hook_time() < end
            && let Some((from, (frame, heard))) = self.arrears.next(wire)
        {
            self.pipeline.receive_late(from, frame, heard);
            had_packets = true;
        }
        if !had_packets && self.wires.is_readable(wire) {
            self.call(wire, Call::Read);
        }
        if had_packets || self.pipeline.hook_time() >= end {
            self.arrears.join_line(wire);
        }
    }

    pub(super) fn shed_arrears(&mut self, wire: InterfaceId) {
        self.arrears
            .forget(wire)
            .into_iter()
            .for_each(|(from, _)| self.pipeline.count_shed(from, 1));
    }

    /// Has an interface do something, and follows up what it reports.
    pub(super) fn call(&mut self, id: InterfaceId, call: Call) {
        let result = self.wires.call(id, call, self.pipeline.moment());
        let left = self.follow_reports(id);
        if matches!(call, Call::Read) {
            let shed = self.arrears.note_read(id, left, self.pipeline.now());
            shed.into_iter().for_each(|(from, _)| self.pipeline.count_shed(from, 1));
        }
        if let Err(cause) = result {
            match self.roster.manages(id) {
                true => self.interface_failed(id, cause),
                false => self.remove_peer(id, Some(&cause)),
            }
        }
    }

    /// Acts on an interface's reports. Returns the packets that did not fit its slice of hook time.
    fn follow_reports(&mut self, id: InterfaceId) -> Packets {
        let mut reports = std::mem::take(&mut self.wires.reports);
        let mut left = Packets::new();
        let end = self.pipeline.hook_time() + SLICE;
        for report in reports.drain(..) {
            match report {
                Report::Packet(lane, frame) => match self.wires.on_lane(id, lane) {
                    Some(from) if self.pipeline.hook_time() < end => {
                        self.pipeline.receive(from, frame)
                    }
                    from => {
                        left.extend(from.map(|own| (own, (frame, self.pipeline.readings(own)))))
                    }
                },
                Report::Missed(packets) => self.pipeline.count_shed(id, packets),
                Report::Up => self.interface_up(id),
                Report::Oversized => self.pipeline.count_oversized(id),
                Report::Joined(lane, peer) => self.join(id, lane, &peer),
                Report::Left(lane) => {
                    if let Some(peer) = self.wires.on_lane(id, lane) {
                        self.remove_peer(peer, None);
                    }
                }
                Report::Readings(lane, readings) => {
                    if let Some(own) = self.wires.on_lane(id, lane) {
                        self.pipeline.set_readings(own, readings);
                    }
                }
                Report::Trouble(trouble) => self.roster.warn(id, &trouble),
            }
        }
        // Put the empty vector back, to reuse its allocation.
        self.wires.reports = reports;
        for arrival in std::mem::take(&mut self.wires.arrivals) {
            self.admit(id, arrival);
        }
        left
    }

    /// Sends the pipeline's frames, and passes on its notices. It loops because an interface that
    /// fails meanwhile may lead hooks to send more.
    pub(super) fn deliver(&mut self) {
        while !self.pipeline.frames.is_empty() || self.wires.has_unflushed() {
            let mut frames = std::mem::take(&mut self.pipeline.frames);
            for (id, frame) in frames.drain(..) {
                if !self.wires.send(id, &frame, self.pipeline.moment()) {
                    self.pipeline.count_unsent(id, frame.len());
                    self.follow_reports(id);
                }
            }
            if self.pipeline.frames.is_empty() && frames.capacity() <= KEPT_FRAMES {
                self.pipeline.frames = frames;
            }
            for id in self.wires.take_unflushed() {
                self.call(id, Call::Flush);
            }
        }
        self.pipeline.notices.drain(..).for_each(&mut self.listener);
    }
}

const READS_A_TURN: usize = 16;
const KEPT_FRAMES: usize = 4096;
