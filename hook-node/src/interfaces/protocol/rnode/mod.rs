//! An RNode, with one radio or several. A radio transmits only once it has confirmed its settings.

mod command;
mod radio;

use self::radio::Radio;
use super::{Decoder, Down, Effects, KISS, Lane, Peer, Protocol, Report};
use crate::config::{Beacon, RnodePort, RnodeSettings};
use crate::time::Time;

pub(crate) struct Rnode {
    is_multi: bool,
    is_over_tcp: bool,
    beacon: Option<Beacon>,
    radios: Vec<Radio>,
    decoder: Decoder,
    phase: Phase,
    device: Device,
    /// The number of the radio that the device's frames currently refer to.
    selected: u8,
    identify_at: Option<Time>,
    wrote: Time,
}

/// The steps of setting the device up. Each but the last ends at the given time, or sooner.
#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Waiting for the device to boot, as opening the port resets most boards.
    Starting(Time),
    Detecting(Time),
    /// The settings have been sent. The first answers are not checked yet, as a radio may correct
    /// them.
    Tuning(Time),
    Confirming(Time),
    Up,
}

/// What the device has said of itself.
#[derive(Default)]
struct Device {
    is_rnode: bool,
    firmware: Option<(u8, u8)>,
    platform: Option<u8>,
    /// The chip of each radio, by its number.
    chips: Vec<u8>,
}

impl Rnode {
    pub(crate) fn new(settings: &RnodeSettings, longest: usize) -> Self {
        let is_over_tcp = matches!(settings.port, RnodePort::Tcp(_));
        let lanes = (u64::from(settings.is_multi)..).map(Lane);
        let radios = settings.radios.iter().cloned().zip(lanes);
        let patience = if is_over_tcp { 1.5 } else { 0.3 };
        Self {
            is_multi: settings.is_multi,
            is_over_tcp,
            beacon: settings.beacon.clone(),
            radios: radios.map(|(settings, lane)| Radio::new(settings, lane)).collect(),
            decoder: Decoder::new(KISS, 1 + longest).with_patience(patience),
            phase: Phase::Starting(Time::default()),
            device: Device::default(),
            selected: 0,
            identify_at: None,
            wrote: Time::default(),
        }
    }

    /// Moves on to the next phase, if this one is over.
    fn advance(&mut self, effects: &mut Effects<'_>) -> Result<(), Down> {
        let now = effects.now;
        match self.phase {
            Phase::Starting(end) if end <= now => {
                self.detect(effects);
                self.phase = Phase::Detecting(now + DETECTING);
            }
            Phase::Detecting(end) if end <= now || self.is_introduced() => {
                self.check_device()?;
                for index in 0..self.radios.len() {
                    for (command, argument) in self.radios[index].tune() {
                        self.tell_radio(index, command, &argument, effects);
                    }
                }
                self.phase = Phase::Tuning(now + TUNING);
            }
            Phase::Tuning(end) if end <= now => {
                self.phase = Phase::Confirming(now + CONFIRMING);
                return self.advance(effects);
            }
            Phase::Confirming(end)
                if end <= now || self.radios.iter().all(|radio| radio.disagreement().is_none()) =>
            {
                self.come_up(effects)?;
                self.phase = Phase::Up;
            }
            _ => {}
        }
        Ok(())
    }

    fn detect(&mut self, effects: &mut Effects<'_>) {
        let questions = [command::FIRMWARE, command::PLATFORM, command::PROCESSOR, command::RADIOS];
        self.tell(command::DETECT, &[ARE_YOU_AN_RNODE], effects);
        for question in &questions[..3 + usize::from(self.is_multi)] {
            // These frames share the flags between them, as Python's do.
            effects.bytes.pop();
            self.tell(*question, &[0], effects);
        }
    }

    fn is_introduced(&self) -> bool {
        let Device { is_rnode, firmware, chips, .. } = &self.device;
        let is_listed = |radio: &Radio| usize::from(radio.settings.number) < chips.len();
        *is_rnode && firmware.is_some() && (!self.is_multi || self.radios.iter().all(is_listed))
    }

    fn check_device(&self) -> Result<(), Down> {
        if !self.device.is_rnode {
            return Err(Down::because("the device does not answer as an RNode"));
        }
        let needed = if self.is_multi { (1, 74) } else { (1, 52) };
        if let Some((major, minor)) = self.device.firmware.filter(|version| *version < needed) {
            return Err(Down::because(format!(
                "its firmware is {major}.{minor}, and must be {}.{} or later; update it with \
                 rnodeconf",
                needed.0, needed.1
            )));
        }
        for radio in self.radios.iter().map(|radio| &radio.settings).filter(|_| self.is_multi) {
            let band = match self.device.chips.get(usize::from(radio.number)) {
                None => {
                    let cause = format!("the device has no radio with `vport = {}`", radio.number);
                    return Err(Down::because(cause));
                }
                Some(&(SX128X | SX1280)) => 2_200_000_000..=2_600_000_000,
                Some(_) => 137_000_000..=1_000_000_000,
            };
            if !band.contains(&radio.frequency) {
                let name = &radio.name;
                let low = band.start();
                let high = band.end();
                let cause = format!("in `{name}`, `frequency` must be from {low} to {high}");
                return Err(Down::because(cause));
            }
        }
        Ok(())
    }

    /// Brings up the radios that have confirmed their settings. Fails only if none has.
    fn come_up(&mut self, effects: &mut Effects<'_>) -> Result<(), Down> {
        let disagreements: Vec<_> = self.radios.iter().map(Radio::disagreement).collect();
        if disagreements.iter().all(Option::is_some) {
            return Err(Down::Failed(
                disagreements.into_iter().flatten().next().unwrap_or_default(),
            ));
        }
        effects.reports.push(Report::Up);
        for ((index, radio), cause) in self.radios.iter_mut().enumerate().zip(disagreements) {
            radio.is_up = cause.is_none();
            effects.reports.extend(match cause {
                Some(cause) => Some(Report::Trouble(format!(
                    "`{}` stays silent: {cause}",
                    radio.settings.name
                ))),
                None => self.is_multi.then_some(Report::Joined(radio.lane, Peer::Radio(index))),
            });
        }
        Ok(())
    }

    fn hear(&mut self, frame: &[u8], effects: &mut Effects<'_>) -> Result<(), Down> {
        let Some((&command, argument)) = frame.split_first() else { return Ok(()) };
        match (command, argument) {
            (command::DETECT, [answer, ..]) => self.device.is_rnode = *answer == I_AM_AN_RNODE,
            (command::FIRMWARE, [major, minor, ..]) => {
                self.device.firmware = Some((*major, *minor));
            }
            (command::PLATFORM, [platform, ..]) => self.device.platform = Some(*platform),
            (command::RADIOS, _) => {
                self.device.chips.extend(argument.as_chunks().0.iter().map(|[_, chip]| chip));
                self.device.chips.truncate(MOST_RADIOS);
            }
            (command::SELECT_RADIO, [number, ..]) if self.is_multi => self.selected = *number,
            (command::READY, _) => {
                self.radios.iter_mut().for_each(|radio| radio.queue.busy_since = None);
            }
            (command::ERROR, [code, ..]) => effects.reports.push(trouble(*code)?),
            (command::RESET, [0xf8, ..])
                if self.phase == Phase::Up && self.device.platform == Some(ESP32) =>
            {
                return Err(Down::because("the device has restarted"));
            }
            _ => self.hear_radio(command, argument, effects),
        }
        Ok(())
    }

    fn hear_radio(&mut self, command: u8, argument: &[u8], effects: &mut Effects<'_>) {
        let is_selected = |radio: &&mut Radio| radio.settings.number == self.selected;
        let Some(radio) = self.radios.iter_mut().find(is_selected) else { return };
        if command == command::DATA {
            let packet = (radio.is_up && !argument.is_empty()).then(|| argument.into());
            effects.reports.extend(packet.map(|packet| Report::Packet(radio.lane, packet)));
        } else if radio.hear(command, argument) {
            effects.reports.push(Report::Readings(radio.lane, radio.readings.clone().into()));
        }
    }

    fn transmit(&mut self, effects: &mut Effects<'_>) {
        for index in 0..self.radios.len() {
            while let Some(packet) = self.radios[index].queue.pop(effects.now) {
                self.tell_radio(index, command::DATA, &packet, effects);
                if let Some(beacon) = self.beacon.as_ref().filter(|own| own.callsign != packet) {
                    self.identify_at.get_or_insert(effects.now + beacon.interval);
                }
            }
        }
    }

    fn tell_radio(&mut self, index: usize, command: u8, argument: &[u8], to: &mut Effects<'_>) {
        if self.is_multi {
            self.tell(command::SELECT_RADIO, &[self.radios[index].settings.number], to);
        }
        self.tell(command, argument, to);
    }

    fn tell(&mut self, command: u8, argument: &[u8], effects: &mut Effects<'_>) {
        self.wrote = effects.now;
        KISS.encode(&[&[command], argument], effects.bytes);
    }

    /// Over TCP, an RNode hangs up on a host that is silent for six seconds.
    fn keep_alive_at(&self) -> Option<Time> {
        (self.is_over_tcp && self.phase == Phase::Up).then_some(self.wrote + 3.5)
    }
}

impl Protocol for Rnode {
    fn start(&mut self, effects: &mut Effects<'_>) {
        self.phase = Phase::Starting(effects.now + STARTING);
    }

    fn receive(&mut self, bytes: &[u8], effects: &mut Effects<'_>) -> Result<(), Down> {
        let mut frames = Vec::new();
        self.decoder.feed(bytes, effects.now, |frame| frames.push(frame));
        for frame in frames {
            match frame {
                Ok(frame) => self.hear(&frame, effects)?,
                Err(_) => effects.reports.push(Report::Oversized),
            }
        }
        self.transmit(effects);
        self.advance(effects)
    }

    fn send(&mut self, lane: Lane, packet: &[u8], effects: &mut Effects<'_>) {
        if let Some(radio) = self.radios.iter_mut().find(|own| own.lane == lane && own.is_up) {
            radio.queue.push(packet.into());
            self.transmit(effects);
        }
    }

    fn deadline(&self) -> Option<Time> {
        use Phase::*;
        let own = match self.phase {
            Starting(end) | Detecting(end) | Tuning(end) | Confirming(end) => Some(end),
            Up => self.identify_at.into_iter().chain(self.keep_alive_at()).min(),
        };
        own.into_iter().chain(self.decoder.deadline()).min()
    }

    fn wake(&mut self, effects: &mut Effects<'_>) -> Result<(), Down> {
        self.decoder.wake(effects.now);
        if self.identify_at.take_if(|due| *due <= effects.now).is_some()
            && let Some(beacon) = &self.beacon
        {
            for radio in self.radios.iter_mut().filter(|own| own.is_up && own.settings.outgoing) {
                radio.queue.push(beacon.callsign.clone());
            }
            self.transmit(effects);
        }
        if self.keep_alive_at().is_some_and(|due| due <= effects.now) {
            self.detect(effects);
        }
        self.advance(effects)
    }

    /// Each of several radios has its own queue limit, so that a busy one holds up no other.
    fn has_room(&self, lane: Lane) -> bool {
        let is_full = |own: &Radio| own.lane == lane && own.queue.bytes() >= ROOM_OF_A_RADIO;
        !self.is_multi || !self.radios.iter().any(is_full)
    }

    fn waiting(&self) -> usize {
        self.radios.first().filter(|_| !self.is_multi).map_or(0, |radio| radio.queue.bytes())
    }

    fn stop(&mut self, effects: &mut Effects<'_>) {
        if !self.device.is_rnode {
            return;
        }
        if matches!(self.device.platform, Some(ESP32 | NRF52)) {
            self.tell(command::HOST_DRAWS_DISPLAY, &[0], effects);
        }
        for index in 0..self.radios.len() {
            self.tell_radio(index, command::RADIO_STATE, &[0], effects);
        }
        self.tell(command::LEAVE, &[0xff], effects);
    }
}

/// After most errors, the device must be set up again.
fn trouble(code: u8) -> Result<Report, Down> {
    match code {
        0x01 => Err(Down::because("the device could not start its radio")),
        0x02 => Err(Down::because("the radio failed to transmit")),
        0x05 => Ok(Report::Trouble("the device is short of memory".into())),
        0x06 => Ok(Report::Trouble("the device's modem did not answer in time".into())),
        code => Err(Down::because(format!("the device reports the error {code:#04x}"))),
    }
}

const STARTING: f64 = 2.0;
const DETECTING: f64 = 3.0;
const TUNING: f64 = 0.25;
const CONFIRMING: f64 = 2.0;

const ARE_YOU_AN_RNODE: u8 = 0x73;
const I_AM_AN_RNODE: u8 = 0x46;
const ESP32: u8 = 0x80;
const NRF52: u8 = 0x70;
const SX128X: u8 = 0x20;
const SX1280: u8 = 0x21;
const MOST_RADIOS: usize = 11;
const ROOM_OF_A_RADIO: usize = 16 << 10;
