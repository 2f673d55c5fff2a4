//! One packet in each frame, and nothing else: sockets, pipes and bare serial lines.

use super::{Decoder, Down, Effects, HDLC, KISS, Lane, Protocol, Report};
use crate::time::Time;

pub(crate) struct Plain {
    decoder: Decoder,
    is_kiss: bool,
    /// After this many seconds without a packet to send, an empty frame goes out.
    keep_alive: Option<f64>,
    sent: Time,
}

impl Plain {
    pub(crate) fn hdlc(longest: usize) -> Self {
        let decoder = Decoder::new(HDLC, longest);
        Self { decoder, is_kiss: false, keep_alive: None, sent: Time::default() }
    }

    pub(crate) fn kiss(longest: usize) -> Self {
        Self { decoder: Decoder::new(KISS, 1 + longest), is_kiss: true, ..Self::hdlc(longest) }
    }

    pub(crate) fn with_keep_alive(self, seconds: f64) -> Self {
        Self { keep_alive: Some(seconds), ..self }
    }

    /// See [`Decoder::with_patience`].
    pub(crate) fn with_patience(self, seconds: f64) -> Self {
        Self { decoder: self.decoder.with_patience(seconds), ..self }
    }

    fn keep_alive_at(&self) -> Option<Time> {
        self.keep_alive.map(|seconds| self.sent + seconds)
    }
}

impl Protocol for Plain {
    fn start(&mut self, effects: &mut Effects<'_>) {
        self.sent = effects.now;
        effects.reports.push(Report::Up);
    }

    fn receive(&mut self, bytes: &[u8], effects: &mut Effects<'_>) -> Result<(), Down> {
        self.decoder.feed(bytes, effects.now, |frame| match frame {
            Ok(packet) if !self.is_kiss => effects.reports.push(Report::Packet(Lane::OWN, packet)),
            // The upper half of a KISS command is the modem's port.
            Ok(frame) if frame.len() > 1 && frame[0] & 0x0f == KISS_DATA => {
                effects.reports.push(Report::Packet(Lane::OWN, frame[1..].into()));
            }
            Ok(_) => {}
            Err(_) => effects.reports.push(Report::Oversized),
        });
        Ok(())
    }

    fn send(&mut self, _: Lane, packet: &[u8], effects: &mut Effects<'_>) {
        self.sent = effects.now;
        match self.is_kiss {
            true => KISS.encode(&[&[KISS_DATA], packet], effects.bytes),
            false => HDLC.encode(&[packet], effects.bytes),
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.keep_alive_at().into_iter().chain(self.decoder.deadline()).min()
    }

    fn wake(&mut self, effects: &mut Effects<'_>) -> Result<(), Down> {
        self.decoder.wake(effects.now);
        if self.keep_alive_at().is_some_and(|due| due <= effects.now) {
            self.send(Lane::OWN, &[], effects);
        }
        Ok(())
    }
}

pub(super) const KISS_DATA: u8 = 0x00;
