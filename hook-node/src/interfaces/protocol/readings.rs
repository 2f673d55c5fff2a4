/// What a device has last said of itself and its channel.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Readings {
    /// Of the last packet, in dBm.
    pub(crate) rssi: Option<i16>,
    /// Of the last packet, in dB.
    pub(crate) snr: Option<f64>,
    /// The SNR as a percentage of the range in which the spreading factor works.
    pub(crate) quality: Option<f64>,
    /// The percentages of the last 15 seconds and the last hour in which it transmitted.
    pub(crate) airtime: Option<[f64; 2]>,
    /// The percentages of the same periods in which anybody transmitted.
    pub(crate) channel_load: Option<[f64; 2]>,
    /// In dBm.
    pub(crate) noise_floor: Option<i16>,
    /// In dBm.
    pub(crate) interference: Option<i16>,
    /// When interference was last seen, in seconds since 1970, and its strength in dBm.
    pub(crate) last_interference: Option<(f64, i16)>,
    /// Its state and its percentage.
    pub(crate) battery: Option<(Battery, u8)>,
    /// In degrees Celsius.
    pub(crate) temperature: Option<i16>,
    /// The percentages of a switch's processor and memory that are in use.
    pub(crate) loads: [f64; 2],
    /// A switch's own id, or that of the switch through which a peer is reached.
    pub(crate) switch_id: Option<[u8; 4]>,
    /// The id that a switch has given the node.
    pub(crate) endpoint_id: Option<[u8; 8]>,
    /// The address at which others can reach the interface, if only its network knows that, as in
    /// I2P.
    pub(crate) address: Option<String>,
}

impl Readings {
    /// A radio's figures, by the names that hooks and callers know them by.
    pub(crate) fn named(&self) -> impl Iterator<Item = (&'static str, f64)> + use<> {
        let figures = [
            ("rssi", self.rssi.map(f64::from)),
            ("snr", self.snr),
            ("quality", self.quality),
            ("airtime_short", self.airtime.map(|spans| spans[0])),
            ("airtime_long", self.airtime.map(|spans| spans[1])),
            ("channel_load_short", self.channel_load.map(|spans| spans[0])),
            ("channel_load_long", self.channel_load.map(|spans| spans[1])),
            ("noise_floor", self.noise_floor.map(f64::from)),
            ("interference", self.interference.map(f64::from)),
            ("battery", self.battery.map(|(_, percent)| percent.into())),
            ("charging", self.battery.map(|(state, _)| f64::from(state != Battery::Discharging))),
            ("temperature", self.temperature.map(f64::from)),
        ];
        figures.into_iter().filter_map(|(name, figure)| Some((name, figure?)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Battery {
    Discharging,
    Charging,
    Charged,
}
