//! A KISS modem, with or without an AX.25 header on each packet.

use super::plain::KISS_DATA;
use super::queue::SendQueue;
use super::{Decoder, Down, Effects, KISS, Lane, Protocol, Report};
use crate::config::{Callsign, TncSettings};
use crate::time::Time;

pub(crate) struct Tnc {
    settings: TncSettings,
    /// What precedes each packet: nothing, or the AX.25 header.
    header: Vec<u8>,
    decoder: Decoder,
    queue: SendQueue,
    /// When to configure the modem. It needs time to boot, as opening the port resets many modems.
    set_up_at: Option<Time>,
    identify_at: Option<Time>,
}

impl Tnc {
    pub(crate) fn new(settings: TncSettings, longest: usize) -> Self {
        let header = settings.ax25.as_ref().map(ax25_header).unwrap_or_default();
        Self {
            decoder: Decoder::new(KISS, 1 + header.len() + longest).with_patience(PATIENCE),
            queue: SendQueue::new(settings.flow_control),
            settings,
            header,
            set_up_at: None,
            identify_at: None,
        }
    }

    fn set_up(&self, effects: &mut Effects<'_>) {
        let TncSettings { preamble, tail, persistence, slot_time, .. } = self.settings;
        // Python asks for the READY signal even without flow control.
        for command in [
            [PREAMBLE, preamble],
            [TAIL, tail],
            [PERSISTENCE, persistence],
            [SLOT_TIME, slot_time],
            [READY, 1],
        ] {
            KISS.encode(&[&command], effects.bytes);
        }
        effects.reports.push(Report::Up);
    }

    fn transmit(&mut self, effects: &mut Effects<'_>) {
        while let Some(packet) = self.queue.pop(effects.now) {
            KISS.encode(&[&[KISS_DATA], &self.header, &packet], effects.bytes);
            if let Some(beacon) = &self.settings.beacon {
                match packet == beacon.callsign {
                    true => self.identify_at = None,
                    false => _ = self.identify_at.get_or_insert(effects.now + beacon.interval),
                }
            }
        }
    }

    fn unblock_at(&self) -> Option<Time> {
        self.queue.busy_since.map(|since| since + LONGEST_BUSY)
    }
}

impl Protocol for Tnc {
    fn start(&mut self, effects: &mut Effects<'_>) {
        self.set_up_at = Some(effects.now + START_UP);
    }

    fn receive(&mut self, bytes: &[u8], effects: &mut Effects<'_>) -> Result<(), Down> {
        let payload_start = 1 + self.header.len();
        self.decoder.feed(bytes, effects.now, |frame| match frame {
            // The upper half of a command is the modem's port.
            Ok(frame) if frame[0] & 0x0f == KISS_DATA && frame.len() > payload_start => {
                effects.reports.push(Report::Packet(Lane::OWN, frame[payload_start..].into()));
            }
            Ok(frame) if frame[0] & 0x0f == READY => self.queue.busy_since = None,
            Ok(_) => {}
            Err(_) => effects.reports.push(Report::Oversized),
        });
        self.transmit(effects);
        Ok(())
    }

    fn send(&mut self, _: Lane, packet: &[u8], effects: &mut Effects<'_>) {
        self.queue.push(packet.into());
        self.transmit(effects);
    }

    fn deadline(&self) -> Option<Time> {
        let dues = [self.set_up_at, self.identify_at, self.unblock_at(), self.decoder.deadline()];
        dues.into_iter().flatten().min()
    }

    fn wake(&mut self, effects: &mut Effects<'_>) -> Result<(), Down> {
        let now = effects.now;
        self.decoder.wake(now);
        if self.set_up_at.take_if(|due| *due <= now).is_some() {
            self.set_up(effects);
        }
        if self.unblock_at().is_some_and(|due| due <= now) {
            self.queue.busy_since = None;
        }
        if self.identify_at.take_if(|due| *due <= now).is_some()
            && let Some(beacon) = &self.settings.beacon
        {
            let mut padded = beacon.callsign.clone();
            padded.resize(padded.len().max(SHORTEST_BEACON), 0);
            self.queue.push(padded);
        }
        self.transmit(effects);
        Ok(())
    }

    fn waiting(&self) -> usize {
        self.queue.bytes()
    }
}

/// An unnumbered frame from the station to `APZRNS`, with no layer 3.
fn ax25_header(station: &Callsign) -> Vec<u8> {
    let address = |letters: &str, ssid: u8| {
        // AX.25 would shift the padding too. Python does not, and so neither do we.
        let shifted = letters.bytes().map(|letter| letter << 1).chain(std::iter::repeat(b' '));
        shifted.take(6).chain([0x60 | ssid << 1]).collect::<Vec<_>>()
    };
    let mut header = [address("APZRNS", 0), address(&station.letters, station.ssid)].concat();
    // The lowest bit marks the last address.
    header[13] |= 1;
    header.extend([0x03, 0xf0]);
    header
}

const PREAMBLE: u8 = 0x01;
const PERSISTENCE: u8 = 0x02;
const SLOT_TIME: u8 = 0x03;
const TAIL: u8 = 0x04;
const READY: u8 = 0x0f;

const START_UP: f64 = 2.0;
const PATIENCE: f64 = 0.3;
/// After this many seconds without a READY signal, the modem is assumed to be ready.
const LONGEST_BUSY: f64 = 5.0;
/// Modems drop shorter frames.
const SHORTEST_BEACON: usize = 15;
