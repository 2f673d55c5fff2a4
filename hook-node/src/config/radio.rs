//! The settings of serial lines, modems and radios. A radio's channel must be given in full: the
//! node has no defaults for it.

use std::ops::RangeInclusive;

use super::reader::{Reader, Unusable};

#[derive(Clone)]
pub(crate) struct SerialPort {
    pub(crate) path: String,
    pub(crate) speed: u32,
    pub(crate) data_bits: u8,
    pub(crate) parity: Parity,
    pub(crate) stop_bits: u8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Parity {
    None,
    Even,
    Odd,
}

#[derive(Clone)]
pub(crate) struct TncSettings {
    /// This, `tail` and `slot_time` are in hundredths of a second.
    pub(crate) preamble: u8,
    pub(crate) tail: u8,
    pub(crate) slot_time: u8,
    pub(crate) persistence: u8,
    pub(crate) flow_control: bool,
    pub(crate) beacon: Option<Beacon>,
    pub(crate) ax25: Option<Callsign>,
}

/// A station sends its callsign `interval` seconds after it has transmitted.
#[derive(Clone)]
pub(crate) struct Beacon {
    pub(crate) callsign: Vec<u8>,
    pub(crate) interval: f64,
}

#[derive(Clone)]
pub(crate) struct Callsign {
    pub(crate) letters: String,
    pub(crate) ssid: u8,
}

#[derive(Clone)]
pub(crate) struct RnodeSettings {
    pub(crate) port: RnodePort,
    pub(crate) is_multi: bool,
    pub(crate) radios: Vec<RadioSettings>,
    pub(crate) beacon: Option<Beacon>,
}

#[derive(Clone)]
pub(crate) enum RnodePort {
    Serial(SerialPort),
    Tcp(String),
}

#[derive(Clone)]
pub(crate) struct RadioSettings {
    pub(crate) name: String,
    /// Its `vport` on the device.
    pub(crate) number: u8,
    pub(crate) frequency: u32,
    pub(crate) bandwidth: u32,
    pub(crate) power: i8,
    pub(crate) spreading_factor: u8,
    pub(crate) coding_rate: u8,
    /// The percentage of time that the radio may transmit: in any 15 seconds, and in an hour.
    pub(crate) airtime_limits: [Option<f64>; 2],
    pub(crate) flow_control: bool,
    pub(crate) outgoing: bool,
}

impl RadioSettings {
    /// The seconds that a packet takes, by Semtech's formula. An RNode puts a byte before each frame,
    /// sends a long packet as two, and stretches its preamble to 24 ms, or 6 ms on a fast channel,
    /// and to 18 symbols at least.
    pub(crate) fn airtime(&self, len: usize) -> f64 {
        let factor = f64::from(self.spreading_factor);
        let symbol = factor.exp2() / f64::from(self.bandwidth);
        // The RNode decides on low data rate mode in whole milliseconds and kilohertz.
        let is_slow = (factor.exp2() / f64::from(self.bandwidth / 1000)).floor() > 16.0;
        let bits_a_symbol = if is_slow { factor - 2.0 } else { factor };
        let (sync, overhead) = if self.spreading_factor < 7 { (6.25, 20.0) } else { (4.25, 28.0) };
        let target = if self.bitrate() > 30_000.0 { 0.006 } else { 0.024 };
        let frame = |len: usize| {
            let bits = 8.0 * (len + 1) as f64 - 4.0 * factor + overhead + 16.0;
            let blocks = (bits / (4.0 * bits_a_symbol)).ceil().max(0.0);
            let preamble = (target / symbol).ceil().max(18.0) + sync;
            (preamble + 8.0 + blocks * f64::from(self.coding_rate)) * symbol
        };
        if len <= 254 { frame(len) } else { frame(254) + frame(len - 254) }
    }

    pub(crate) fn bitrate(&self) -> f64 {
        let symbols = f64::from(self.bandwidth) / f64::from(1 << self.spreading_factor);
        symbols * f64::from(self.spreading_factor) * 4.0 / f64::from(self.coding_rate)
    }
}

pub(super) fn serial_port(read: &mut Reader<'_>) -> Result<SerialPort, Unusable> {
    use Parity::{Even, Odd};
    let none = Parity::None;
    let parities =
        [("none", none), ("n", none), ("even", Even), ("e", Even), ("odd", Odd), ("o", Odd)];
    let speed = within(read, "speed", 1..=100_000_000, Some(9600))?;
    Ok(SerialPort {
        data_bits: within(read, "databits", 5..=8, Some(8))?,
        parity: read.choice("parity", &parities).unwrap_or(none),
        stop_bits: within(read, "stopbits", 1..=2, Some(1))?,
        ..fixed_port(read, speed)?
    })
}

/// The port of a device that has one speed only.
pub(super) fn fixed_port(read: &mut Reader<'_>, speed: u32) -> Result<SerialPort, Unusable> {
    let path = read.text("port")?.ok_or("it needs a `port`")?;
    Ok(SerialPort { path, speed, data_bits: 8, parity: Parity::None, stop_bits: 1 })
}

pub(super) fn kiss(read: &mut Reader<'_>) -> Result<TncSettings, Unusable> {
    Ok(TncSettings { beacon: beacon(read, usize::MAX)?, ..tnc(read)? })
}

pub(super) fn ax25(read: &mut Reader<'_>) -> Result<TncSettings, Unusable> {
    let settings = tnc(read)?;
    let ssid = within(read, "ssid", 0..=15, None)?;
    let letters = read.text("callsign")?.unwrap_or_default().to_uppercase();
    if !letters.is_ascii() || !(3..=6).contains(&letters.len()) {
        return Err("`callsign` must have from 3 to 6 letters and digits".into());
    }
    Ok(TncSettings { ax25: Some(Callsign { letters, ssid }), ..settings })
}

fn tnc(read: &mut Reader<'_>) -> Result<TncSettings, Unusable> {
    let mut byte = |key, default: i64, unit: i64| {
        let given = read.integer(key)?.unwrap_or(default) / unit;
        if !(0..=255).contains(&given) {
            read.note(key, format!("must be from 0 to {}, so the nearest is taken", 255 * unit));
        }
        Ok::<_, Unusable>(given.clamp(0, 255) as u8)
    };
    Ok(TncSettings {
        preamble: byte("preamble", 350, 10)?,
        tail: byte("txtail", 20, 10)?,
        slot_time: byte("slottime", 20, 10)?,
        persistence: byte("persistence", 64, 1)?,
        flow_control: read.flag("flow_control")?,
        beacon: None,
        ax25: None,
    })
}

pub(super) fn rnode(read: &mut Reader<'_>) -> Result<RnodeSettings, Unusable> {
    let radio = radio(read, 0, 0..=37, Some(0))?;
    let speed = read.integer("speed")?.unwrap_or(RNODE_SPEED);
    let serial = fixed_port(read, speed)?;
    let scheme = serial.path.split_once("://").map(|(scheme, rest)| (scheme.to_lowercase(), rest));
    let port = match scheme {
        Some((scheme, "")) if scheme == "tcp" => {
            return Err("`port` needs a host after tcp://".into());
        }
        Some((scheme, host)) if scheme == "tcp" => RnodePort::Tcp(host.into()),
        Some((scheme, _)) if scheme == "ble" => {
            return Err("this node has no Bluetooth LE; connect the RNode by USB or Wi-Fi".into());
        }
        _ => RnodePort::Serial(serial),
    };
    let beacon = beacon(read, LONGEST_CALLSIGN)?;
    Ok(RnodeSettings { port, is_multi: false, radios: vec![radio], beacon })
}

pub(super) fn multi_rnode(read: &mut Reader<'_>) -> Result<RnodeSettings, Unusable> {
    // Python takes the device's `enabled` to switch all its radios on.
    let are_all_on = read.flag("enabled")?;
    let mut radios = Vec::<RadioSettings>::new();
    for section in &read.section.sections {
        let mut own = Reader::new(section);
        let is_on = own.boolean("interface_enabled")?;
        if is_on != Some(true) && !are_all_on {
            continue;
        }
        if is_on == Some(false) {
            own.note("interface_enabled", "has no effect while the device has `enabled = yes`");
        }
        let number = within(&mut own, "vport", 0..=10, None);
        let radio = number.and_then(|number| radio(&mut own, number, -9..=37, None));
        let radio = radio.map_err(|unusable| match unusable {
            Unusable::Obstacle(why) => Unusable::Obstacle(format!("in `{}`, {why}", section.name)),
            unreadable => unreadable,
        })?;
        if radios.iter().any(|other| other.number == radio.number) {
            return Err("two of its radios have the same `vport`".into());
        }
        radios.push(radio);
        read.notes.extend(own.finish());
    }
    if radios.is_empty() {
        return Err("it has no `[[[radio]]]` that is enabled".into());
    }
    let port = RnodePort::Serial(fixed_port(read, RNODE_SPEED)?);
    Ok(RnodeSettings { port, is_multi: true, radios, beacon: beacon(read, LONGEST_CALLSIGN)? })
}

fn radio(
    read: &mut Reader<'_>,
    number: u8,
    powers: RangeInclusive<i64>,
    default_power: Option<i64>,
) -> Result<RadioSettings, Unusable> {
    // rns-rs's spelling is read too, so that a legal airtime limit is not lost to a key's name.
    let mut limit = |key, other_spelling| match read.float(key)?.or(read.float(other_spelling)?) {
        Some(percent) if !(0.0..=100.0).contains(&percent) => {
            Err(Unusable::Obstacle(format!("`{key}` must be from 0 to 100")))
        }
        percent => Ok(percent),
    };
    let short = limit("airtime_limit_short", "st_alock");
    let long = limit("airtime_limit_long", "lt_alock");
    Ok(RadioSettings {
        name: read.section.name.clone(),
        number,
        airtime_limits: [short?, long?],
        frequency: within(read, "frequency", 137_000_000..=3_000_000_000, None)?,
        bandwidth: within(read, "bandwidth", 7_800..=1_625_000, None)?,
        power: within(read, "txpower", powers, default_power)?,
        spreading_factor: within(read, "spreadingfactor", 5..=12, None)?,
        coding_rate: within(read, "codingrate", 5..=8, None)?,
        flow_control: read.flag("flow_control")?,
        outgoing: read.boolean("outgoing")?.unwrap_or(true),
    })
}

fn beacon(read: &mut Reader<'_>, longest: usize) -> Result<Option<Beacon>, Unusable> {
    // The second key of each pair is the name that rns-rs uses.
    let callsign = read.text("id_callsign")?.or(read.text("beacon_data")?);
    let interval = read.integer::<i64>("id_interval")?.or(read.integer("beacon_interval")?);
    match (callsign.filter(|callsign| !callsign.is_empty()), interval) {
        (Some(callsign), Some(_)) if callsign.len() > longest => {
            Err(Unusable::Obstacle(format!("`id_callsign` may have {longest} bytes")))
        }
        (Some(callsign), Some(seconds)) => {
            Ok(Some(Beacon { callsign: callsign.into(), interval: seconds.max(1) as f64 }))
        }
        _ => {
            for key in ["id_callsign", "id_interval", "beacon_data", "beacon_interval"] {
                read.note(key, "has no effect: a beacon needs `id_callsign` and `id_interval`");
            }
            Ok(None)
        }
    }
}

fn within<T: TryFrom<i64>>(
    read: &mut Reader<'_>,
    key: &'static str,
    range: RangeInclusive<i64>,
    default: Option<i64>,
) -> Result<T, Unusable> {
    let given = read.integer(key)?.or(default).filter(|number| range.contains(number));
    given.and_then(|number| number.try_into().ok()).ok_or_else(|| {
        Unusable::Obstacle(format!("`{key}` must be from {} to {}", range.start(), range.end()))
    })
}

const RNODE_SPEED: u32 = 115_200;
const LONGEST_CALLSIGN: usize = 32;
