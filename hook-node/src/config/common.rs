//! The settings that every type of interface has.

use super::Problem;
use super::reader::{Reader, Unusable};

#[derive(Clone)]
pub(crate) struct Common {
    pub(crate) mode: Mode,
    /// Of two equally new paths, the node takes the one whose interface has the higher gravity.
    pub(crate) gravity: i64,
    pub(crate) outgoing: bool,
    pub(crate) bitrate: Option<u64>,
    pub(crate) access: Option<AccessCode>,
    /// The share of the interface's time that other nodes' announces may take.
    pub(crate) announce_cap: f64,
    pub(crate) announce_rate: Option<AnnounceRate>,
    pub(crate) bursts: Bursts,
    /// Whether it searches for unknown paths, whatever its mode.
    pub(crate) recursive_requests: bool,
    pub(crate) announces_from_internal: bool,
    pub(crate) announces_to_internal: Option<bool>,
}

/// The numbers are Python's, and the hook ABI's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Full = 1,
    PointToPoint,
    AccessPoint,
    Roaming,
    Boundary,
    Gateway,
    Internal,
}

#[derive(Clone)]
pub(crate) struct AccessCode {
    pub(crate) network_name: Option<String>,
    pub(crate) passphrase: Option<String>,
    /// In bytes.
    pub(crate) size: Option<usize>,
}

/// How often a destination may announce itself and still be passed on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct AnnounceRate {
    /// Seconds between announces.
    pub(crate) target: u64,
    /// How many announces may come sooner than `target` allows.
    pub(crate) grace: u64,
    /// The seconds added to the wait once `grace` is used up.
    pub(crate) penalty: u64,
}

/// What counts as a burst, and what follows from one. Rates are per second, and times in seconds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bursts {
    pub(crate) limits_ingress: bool,
    pub(crate) most_held: usize,
    /// The rate that starts a burst: first while the interface is new, then once it is not.
    pub(crate) announce_rates: [f64; 2],
    pub(crate) request_rates: [f64; 2],
    pub(crate) new_for: f64,
    /// How long the rate must stay low for a burst to end.
    pub(crate) hold: f64,
    /// The wait between the start of a burst and the release of the first announce held back.
    pub(crate) penalty: f64,
    pub(crate) release_interval: f64,
    pub(crate) limits_egress: bool,
    pub(crate) outgoing_request_rate: f64,
}

impl Common {
    /// Python's defaults, which the shared instance keeps.
    pub(crate) const PLAIN: Self = Self {
        mode: Mode::Full,
        gravity: 0,
        outgoing: true,
        bitrate: None,
        access: None,
        announce_cap: 0.02,
        announce_rate: None,
        bursts: Bursts {
            limits_ingress: true,
            most_held: 256,
            announce_rates: [3.0, 10.0],
            request_rates: [3.0, 8.0],
            new_for: 7200.0,
            hold: 15.0,
            penalty: 15.0,
            release_interval: 5.0,
            limits_egress: false,
            outgoing_request_rate: 5.0,
        },
        recursive_requests: false,
        announces_from_internal: true,
        announces_to_internal: None,
    };

    /// Reads the defaults that `[reticulum]` sets for all interfaces. There, a zero counts as
    /// unset.
    pub(super) fn read_defaults(read: &mut Reader<'_>, transport: bool) -> Result<Self, Problem> {
        let mut own = Self::PLAIN;
        own.gravity = read.integer("default_gravity")?.unwrap_or(0);
        let rate = AnnounceRate {
            target: read.at_least("default_ar_target", 1)?.unwrap_or(3600),
            grace: read.at_least("default_ar_grace", 1)?.unwrap_or(5),
            penalty: read.at_least("default_ar_penalty", 0)?.unwrap_or(0),
        };
        own.announce_rate = transport.then_some(rate);
        own.bursts.read(read, 1, Reader::positive)?;
        Ok(own)
    }

    /// The settings that Python checks even on an interface that is off.
    pub(super) fn read(read: &mut Reader<'_>, defaults: &Self) -> Result<Self, Problem> {
        let mut own = defaults.clone();
        let short_spelling = read.choice("mode", MODES);
        own.mode = read.choice("interface_mode", MODES).or(short_spelling).unwrap_or(Mode::Full);
        own.gravity = read.integer("gravity")?.unwrap_or(own.gravity);
        own.bitrate = read.at_least("bitrate", 5)?;
        match read.positive("announce_cap")? {
            Some(percent @ ..=100.0) => own.announce_cap = percent / 100.0,
            Some(_) => read.note("announce_cap", "is above 100, so its default holds"),
            None => {}
        }

        let target = read.at_least("announce_rate_target", 1)?;
        let grace = read.at_least("announce_rate_grace", 0)?;
        let penalty = read.at_least("announce_rate_penalty", 0)?;
        // An interface that sets its own target inherits no default grace or penalty.
        let strict = target.map(|target| AnnounceRate { target, grace: 0, penalty: 0 });
        own.announce_rate = strict.or(own.announce_rate).map(|rate| AnnounceRate {
            target: rate.target,
            grace: grace.unwrap_or(rate.grace),
            penalty: penalty.unwrap_or(rate.penalty),
        });

        own.bursts.limits_ingress = read.boolean("ingress_control")?.unwrap_or(true);
        own.bursts.read(read, 0, Reader::float)?;
        own.recursive_requests = read.flag("recursive_prs")?;
        own.announces_from_internal = read.boolean("announces_from_internal")?.unwrap_or(true);
        own.announces_to_internal = read.boolean("announces_to_internal")?;
        read.integer::<i64>("ifac_size")?;
        Ok(own)
    }

    /// Reads the settings that Python reads only when it starts the interface.
    pub(super) fn read_rest(&mut self, read: &mut Reader<'_>) -> Result<(), Unusable> {
        self.outgoing = read.boolean("outgoing")?.unwrap_or(true);
        let mut either = |first, second| {
            let mut value = None;
            for key in [first, second] {
                match read.text(key)?.as_deref() {
                    Some("None") => read.note(key, "is `None`, which counts as not set"),
                    None | Some("") => {}
                    Some(text) => value = Some(text.to_owned()),
                }
            }
            Ok::<_, Problem>(value)
        };
        let network_name = either("networkname", "network_name")?;
        let passphrase = either("passphrase", "pass_phrase")?;
        let size = read.at_least("ifac_size", 8)?.map(|bits| (bits / 8).min(65) as usize);
        if network_name.is_some() || passphrase.is_some() {
            if size > Some(64) {
                return Err("`ifac_size` must be from 8 to 512".into());
            }
            self.access = Some(AccessCode { network_name, passphrase, size });
        }
        Ok(())
    }
}

impl Bursts {
    fn read<'a>(
        &mut self,
        read: &mut Reader<'a>,
        fewest_held: u64,
        number: fn(&mut Reader<'a>, &'static str) -> Result<Option<f64>, Problem>,
    ) -> Result<(), Problem> {
        let [announces_while_new, announces] = &mut self.announce_rates;
        let [requests_while_new, requests] = &mut self.request_rates;
        for (key, value) in [
            ("ic_burst_freq_new", announces_while_new),
            ("ic_burst_freq", announces),
            ("ic_pr_burst_freq_new", requests_while_new),
            ("ic_pr_burst_freq", requests),
            ("ic_new_time", &mut self.new_for),
            ("ic_burst_hold", &mut self.hold),
            ("ic_burst_penalty", &mut self.penalty),
            ("ic_held_release_interval", &mut self.release_interval),
            ("ec_pr_freq", &mut self.outgoing_request_rate),
        ] {
            *value = number(read, key)?.unwrap_or(*value);
        }
        let most_held = read.at_least("ic_max_held_announces", fewest_held)?;
        self.most_held = most_held.map_or(self.most_held, |most| most as usize);
        self.limits_egress = read.boolean("egress_control")?.unwrap_or(self.limits_egress);
        Ok(())
    }
}

impl Mode {
    pub(crate) fn named(name: &str) -> Option<Self> {
        MODES.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, mode)| *mode)
    }

    pub(crate) fn name(self) -> &'static str {
        MODES.iter().find(|(_, mode)| *mode == self).map_or("", |(name, _)| name)
    }
}

pub(super) const MODES: &[(&str, Mode)] = &[
    ("full", Mode::Full),
    ("pointtopoint", Mode::PointToPoint),
    ("ptp", Mode::PointToPoint),
    ("access_point", Mode::AccessPoint),
    ("accesspoint", Mode::AccessPoint),
    ("ap", Mode::AccessPoint),
    ("roaming", Mode::Roaming),
    ("boundary", Mode::Boundary),
    ("gateway", Mode::Gateway),
    ("gw", Mode::Gateway),
    ("internal", Mode::Internal),
];
