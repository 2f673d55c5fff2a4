//! A stream of bytes with a protocol on it: a connection, a serial port, or a program's pipes.

use std::os::fd::OwnedFd;

use mio::Interest;

use super::protocol::{Effects, Protocol};
use super::{Down, Interface, Io, Lane, at_once};
use crate::time::Time;

pub(super) struct Line {
    input: OwnedFd,
    /// Where to write, if not to `input`.
    output: Option<OwnedFd>,
    protocol: Box<dyn Protocol>,
    outgoing: Vec<u8>,
    /// How much of `outgoing` the far end has taken.
    written: usize,
    heard: Time,
    /// Since when the far end has taken nothing, though there is more.
    blocked_since: Option<Time>,
    idle_limit: Option<f64>,
    stall_limit: Option<f64>,
    /// Declared last, so that it is dropped after the stream is closed.
    _companion: Option<Box<dyn Send>>,
}

impl Line {
    pub(super) fn new(stream: impl Into<OwnedFd>, protocol: impl Protocol + 'static) -> Self {
        Self {
            input: stream.into(),
            output: None,
            protocol: Box::new(protocol),
            outgoing: Vec::new(),
            written: 0,
            heard: Time::default(),
            blocked_since: None,
            idle_limit: None,
            stall_limit: None,
            _companion: None,
        }
    }

    pub(super) fn with_output(self, output: impl Into<OwnedFd>) -> Self {
        Self { output: Some(output.into()), ..self }
    }

    /// It goes down when nothing has arrived for this many seconds.
    pub(super) fn with_idle_limit(self, idle_limit: Option<f64>) -> Self {
        Self { idle_limit, ..self }
    }

    /// It goes down when the far end has taken nothing for this many seconds.
    pub(super) fn with_stall_limit(self, stall_limit: Option<f64>) -> Self {
        Self { stall_limit, ..self }
    }

    /// Something to drop when the line ends.
    pub(super) fn with_companion(self, companion: Option<Box<dyn Send>>) -> Self {
        Self { _companion: companion, ..self }
    }

    fn idle_at(&self) -> Option<Time> {
        self.idle_limit.map(|limit| self.heard + limit)
    }

    fn stalled_at(&self) -> Option<Time> {
        Some(self.blocked_since? + self.stall_limit?)
    }

    fn talk<T>(
        &mut self,
        io: &mut Io<'_>,
        say: impl FnOnce(&mut dyn Protocol, &mut Effects<'_>, &[u8]) -> T,
    ) -> T {
        let mut effects = Effects { now: io.now, bytes: &mut self.outgoing, reports: io.reports };
        say(&mut *self.protocol, &mut effects, io.buffer)
    }
}

impl Interface for Line {
    fn start(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        match &self.output {
            None => io.watch(&self.input, Interest::READABLE | Interest::WRITABLE)?,
            Some(output) => {
                io.watch(&self.input, Interest::READABLE)?;
                io.watch(output, Interest::WRITABLE)?;
            }
        }
        self.heard = io.now;
        self.talk(io, |protocol, effects, _| protocol.start(effects));
        Ok(())
    }

    fn read(&mut self, io: &mut Io<'_>) -> Result<bool, Down> {
        let read = rustix::io::retry_on_intr(|| rustix::io::read(&self.input, &mut *io.buffer));
        match at_once(read.map_err(Into::into))? {
            None => Ok(false),
            Some(0) => Err(Down::because("the far end has closed it")),
            Some(len) => {
                self.heard = io.now;
                self.talk(io, |protocol, effects, bytes| protocol.receive(&bytes[..len], effects))?;
                Ok(true)
            }
        }
    }

    fn send(&mut self, lane: Lane, packet: &[u8], io: &mut Io<'_>) -> bool {
        let has_room = self.protocol.has_room(lane);
        if has_room {
            self.talk(io, |protocol, effects, _| protocol.send(lane, packet, effects));
        }
        has_room
    }

    fn flush(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        let output = self.output.as_ref().unwrap_or(&self.input);
        while self.written < self.outgoing.len() {
            let rest = &self.outgoing[self.written..];
            let wrote = rustix::io::retry_on_intr(|| rustix::io::write(output, rest));
            let Some(len @ 1..) = at_once(wrote.map_err(Into::into))? else {
                self.blocked_since.get_or_insert(io.now);
                break;
            };
            self.written += len;
            self.blocked_since = None;
        }
        // Discard written bytes only once they are half the buffer, so that moving the rest costs
        // no more than writing did.
        if self.written >= self.outgoing.len() / 2 {
            self.outgoing.drain(..std::mem::take(&mut self.written));
            self.outgoing.shrink_to(KEPT_ROOM.max(2 * self.outgoing.len()));
        }
        Ok(())
    }

    fn drop_lane(&mut self, lane: Lane) {
        self.protocol.drop_lane(lane);
    }

    fn backlog(&self) -> usize {
        self.outgoing.len() - self.written + self.protocol.waiting()
    }

    fn deadline(&self) -> Option<Time> {
        [self.protocol.deadline(), self.idle_at(), self.stalled_at()].into_iter().flatten().min()
    }

    fn wake(&mut self, io: &mut Io<'_>) -> Result<(), Down> {
        self.talk(io, |protocol, effects, _| protocol.wake(effects))?;
        // The kernel reports a socket as writable only when it has much room. Try a write anyway,
        // as any progress means that the line has not stalled.
        self.flush(io)?;
        match [self.idle_at(), self.stalled_at()].map(|due| due.is_some_and(|due| due <= io.now)) {
            [true, _] => Err(Down::Idle),
            [_, true] => Err(Down::Stalled),
            _ => Ok(()),
        }
    }

    fn stop(&mut self, io: &mut Io<'_>) {
        self.talk(io, |protocol, effects, _| protocol.stop(effects));
        let _ = self.flush(io);
    }
}

/// The capacity that an idle line keeps in its write buffer.
const KEPT_ROOM: usize = 16 << 10;
