//! One radio of an RNode: what it is told, and what it says.

use super::super::queue::SendQueue;
use super::super::{Battery, Lane, Readings};
use super::command;
use crate::config::RadioSettings;

pub(super) struct Radio {
    pub(super) settings: RadioSettings,
    pub(super) lane: Lane,
    pub(super) is_up: bool,
    pub(super) queue: SendQueue,
    pub(super) readings: Readings,
    confirmed: Confirmed,
}

/// The settings as the radio has reported them back.
#[derive(Default)]
struct Confirmed {
    frequency: Option<i64>,
    bandwidth: Option<i64>,
    power: Option<i64>,
    spreading_factor: Option<i64>,
    is_on: bool,
}

impl Radio {
    pub(super) fn new(settings: RadioSettings, lane: Lane) -> Self {
        Self {
            queue: SendQueue::new(settings.flow_control),
            settings,
            lane,
            is_up: false,
            readings: Readings::default(),
            confirmed: Confirmed::default(),
        }
    }

    /// The commands that tune it and switch it on, each with its argument.
    pub(super) fn tune(&mut self) -> Vec<(u8, Vec<u8>)> {
        self.confirmed = Confirmed::default();
        let wanted = &self.settings;
        let mut commands = vec![
            (command::FREQUENCY, wanted.frequency.to_be_bytes().into()),
            (command::BANDWIDTH, wanted.bandwidth.to_be_bytes().into()),
            (command::POWER, wanted.power.to_be_bytes().into()),
            (command::SPREADING_FACTOR, vec![wanted.spreading_factor]),
            (command::CODING_RATE, vec![wanted.coding_rate]),
        ];
        let limits = [command::SHORT_AIRTIME_LIMIT, command::LONG_AIRTIME_LIMIT];
        for (command, percent) in limits.into_iter().zip(wanted.airtime_limits) {
            let hundredths = percent.map(|percent| (percent * 100.0) as u16);
            commands.extend(hundredths.map(|limit| (command, limit.to_be_bytes().into())));
        }
        commands.push((command::RADIO_STATE, vec![1]));
        commands
    }

    /// How the settings that the radio has confirmed differ from those that were sent, if they do.
    pub(super) fn disagreement(&self) -> Option<String> {
        let wanted = &self.settings;
        let confirmed = &self.confirmed;
        let frequency = i64::from(wanted.frequency);
        // A synthesiser tunes in steps, so 100 Hz off is accepted. So is no answer, as some
        // firmware does not report the frequency.
        let far_off = confirmed.frequency.filter(|actual| (actual - frequency).abs() > 100);
        let pairs = [
            ("frequency", " Hz", frequency, far_off.or(Some(frequency))),
            ("bandwidth", " Hz", wanted.bandwidth.into(), confirmed.bandwidth),
            ("power", " dBm", wanted.power.into(), confirmed.power),
            ("spreading factor", "", wanted.spreading_factor.into(), confirmed.spreading_factor),
        ];
        match pairs.into_iter().find(|(_, _, wanted, actual)| *actual != Some(*wanted)) {
            Some((what, unit, wanted, Some(actual))) => Some(format!(
                "the radio answers with a {what} of {actual}{unit}, and not the {wanted}{unit} \
                 that was set"
            )),
            Some((what, ..)) => Some(format!("the radio does not confirm its {what}")),
            None => (!confirmed.is_on).then(|| "the radio does not switch on".into()),
        }
    }

    /// Takes in a frame that is about this radio. Returns whether it was a reading.
    pub(super) fn hear(&mut self, command: u8, argument: &[u8]) -> bool {
        let confirmed = &mut self.confirmed;
        let number = argument.first_chunk().map(|bytes| u32::from_be_bytes(*bytes).into());
        match (command, argument) {
            (command::FREQUENCY, _) => confirmed.frequency = number,
            (command::BANDWIDTH, _) => confirmed.bandwidth = number,
            (command::POWER, [dbm, ..]) => confirmed.power = Some(dbm.cast_signed().into()),
            (command::SPREADING_FACTOR, [factor, ..]) => {
                confirmed.spreading_factor = Some((*factor).into());
            }
            (command::RADIO_STATE, [state, ..]) => confirmed.is_on = *state == 1,
            _ => return self.read(command, argument),
        }
        false
    }

    fn read(&mut self, command: u8, argument: &[u8]) -> bool {
        let readings = &mut self.readings;
        let dbm = |byte: &u8| i16::from(*byte) - 157;
        match (command, argument) {
            (command::RSSI, [strength, ..]) => readings.rssi = Some(dbm(strength)),
            (command::SNR, [quarters, ..]) => {
                let snr = f64::from(quarters.cast_signed()) / 4.0;
                let worst = 5.0 - 2.0 * f64::from(self.settings.spreading_factor);
                let best = 6.0;
                let share = ((snr - worst) / (best - worst)).clamp(0.0, 1.0);
                readings.snr = Some(snr);
                readings.quality = Some((share * 1000.0).round() / 10.0);
            }
            (command::CHANNEL_USE, _) if argument.len() >= 8 => {
                let percent = |at: usize| {
                    f64::from(u16::from_be_bytes([argument[at], argument[at + 1]])) / 100.0
                };
                readings.airtime = Some([percent(0), percent(2)]);
                readings.channel_load = Some([percent(4), percent(6)]);
                readings.noise_floor = argument.get(9).map(dbm);
                readings.interference = argument.get(10).filter(|byte| **byte != 0xff).map(dbm);
            }
            (command::BATTERY, [state, percent, ..]) => {
                let states = [Battery::Discharging, Battery::Charging, Battery::Charged];
                let state = states.get(usize::from(state.wrapping_sub(1)));
                readings.battery = state.map(|state| (*state, (*percent).min(100)));
            }
            (command::TEMPERATURE, [degrees, ..]) => {
                let degrees = i16::from(*degrees) - 120;
                readings.temperature = (-30..=90).contains(&degrees).then_some(degrees);
            }
            _ => return false,
        }
        true
    }
}
