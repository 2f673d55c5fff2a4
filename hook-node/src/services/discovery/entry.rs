//! A discovered interface, as the `dict` that Python stores and `rnstatus -d` reads.

use data_encoding::HEXLOWER;
use rns_core::msgpack::{self, Value};
use rns_core::stamp::stamp_value;
use rns_crypto::identity::Identity;
use rns_crypto::sha256::sha256;

use super::super::python::{IntoValue, fields};
use super::record::{self, Stamp, key};
use crate::driver::pipeline::Address;
use crate::time::DAY;

#[derive(Clone)]
pub(crate) struct Entry(pub(super) Value);

/// A discovery announce, and how it arrived.
pub(super) struct Heard<'a> {
    pub(super) app_data: &'a [u8],
    /// The identity that signed it.
    pub(super) network: Address,
    pub(super) hops: u8,
    pub(super) unix: f64,
}

type Fields = Vec<(Value, Value)>;

impl Entry {
    /// `None` if the announce is malformed, is for another network, or has too little work.
    pub(super) fn read(
        heard: &Heard<'_>,
        least_value: u32,
        own: Option<&Identity>,
    ) -> Option<Self> {
        let (flags, payload) = heard.app_data.split_first()?;
        let plain = match flags & record::ENCRYPTED {
            0 => payload.into(),
            _ => own?.decrypt(payload).ok()?,
        };
        let (map, stamp): (_, &Stamp) = plain.split_last_chunk()?;
        let value = stamp_value(&record::workblock(map), stamp);
        let Ok(Value::Map(told)) = msgpack::unpack_exact(map) else { return None };
        let mut entry = describe(&Told(told)).filter(|_| value >= least_value)?;
        entry.extend(fields! {
            "received": heard.unix,
            "stamp": *stamp,
            "value": u64::from(value),
            "network_id": HEXLOWER.encode(&heard.network),
            "hops": heard.hops,
        });

        let mut own = Self(Value::Map(entry));
        let id = sha256([own.text("transport_id")?, own.text("name")?].concat().as_bytes());
        own.extend(fields! { "config_entry": own.section(), "discovery_hash": id });
        Some(own)
    }

    /// Records that the interface was heard. `earlier` is its previous entry, if it has one.
    pub(super) fn count(&mut self, earlier: Option<&Self>, unix: f64) {
        let of_earlier = |key| earlier.and_then(|earlier| earlier.number(key));
        self.extend(fields! {
            "discovered": of_earlier("discovered").unwrap_or(unix),
            "last_heard": unix,
            "heard_count": of_earlier("heard_count").map_or(0, |count| count as u64 + 1),
        });
    }

    pub(crate) fn text(&self, key: &str) -> Option<&str> {
        self.0.map_get(key)?.as_str()
    }

    pub(crate) fn number(&self, key: &str) -> Option<f64> {
        self.0.map_get(key)?.as_number()
    }

    pub(super) fn hash(&self, key: &str) -> Option<Address> {
        HEXLOWER.decode(self.text(key)?.as_bytes()).ok()?.try_into().ok()
    }

    /// The name of its file.
    pub(super) fn id(&self) -> Option<String> {
        Some(HEXLOWER.encode(self.0.map_get("discovery_hash")?.as_bin()?))
    }

    pub(crate) fn is_transport(&self) -> bool {
        self.0.map_get("transport") == Some(&Value::Bool(true))
    }

    pub(crate) fn last_heard(&self) -> f64 {
        self.number("last_heard").unwrap_or(0.0)
    }

    pub(crate) fn freshness(&self, unix: f64) -> Freshness {
        match (unix - self.last_heard()) / DAY {
            ..=1.0 => Freshness::Available,
            ..=3.0 => Freshness::Unknown,
            ..=7.0 => Freshness::Stale,
            _ => Freshness::Gone,
        }
    }

    fn extend(&mut self, more: Fields) {
        if let Value::Map(fields) = &mut self.0 {
            fields.extend(more);
        }
    }

    /// A config section for connecting to the interface. The operator fills in the empty values.
    fn section(&self) -> String {
        let shown = |key| match self.0.map_get(key) {
            Some(Value::Str(text)) => text.clone(),
            other => other.and_then(Value::as_number).map_or("None".into(), |own| own.to_string()),
        };
        let line = |setting: &str, key| format!("{setting} = {}", shown(key));
        let port = "port = ".to_owned();
        let node = line("transport_identity", "transport_id");
        let (type_name, mut lines) = match self.text("type").unwrap_or_default() {
            "BackboneInterface" | "TCPServerInterface" => {
                let host = line("remote", "reachable_on");
                let port = line("target_port", "port");
                ("BackboneInterface", vec![host, port, node])
            }
            own @ "I2PInterface" => (own, vec![line("peers", "reachable_on") + ".b32.i2p", node]),
            own @ "RNodeInterface" => {
                let band = [line("frequency", "frequency"), line("bandwidth", "bandwidth")];
                let code = [line("spreadingfactor", "sf"), line("codingrate", "cr")];
                (own, [&[port][..], &band, &code, &["txpower = ".into()]].concat())
            }
            own @ "KISSInterface" => {
                let notes = [
                    ("Frequency", "frequency"),
                    ("Bandwidth", "bandwidth"),
                    ("Modulation", "modulation"),
                ];
                let notes = notes.map(|(title, key)| format!("# {title}: {}", shown(key)));
                (own, [&[port][..], &notes, &[node]].concat())
            }
            own => (own, vec![port]),
        };
        for (setting, key) in [("network_name", "ifac_netname"), ("passphrase", "ifac_netkey")] {
            lines.extend(self.text(key).map(|_| line(setting, key)));
        }
        let name = shown("name");
        let lines = lines.join("\n  ");
        format!("[[{name}]]\n  type = {type_name}\n  enabled = yes\n  {lines}")
    }
}

/// How recently an interface was last heard.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Freshness {
    Available,
    Unknown,
    Stale,
    Gone,
}

/// The map in an announce.
struct Told(Fields);

impl Told {
    fn raw(&self, key: u8) -> Option<&Value> {
        self.0.iter().find(|(own, _)| own.as_uint() == Some(key.into())).map(|(_, value)| value)
    }

    /// `None` also for text with control characters, which could add lines to a config.
    fn get(&self, key: u8) -> Option<&Value> {
        self.raw(key)
            .filter(|own| !own.as_str().is_some_and(|text| text.contains(char::is_control)))
    }

    fn text(&self, key: u8) -> Option<&str> {
        self.get(key)?.as_str().filter(|text| !text.is_empty())
    }

    /// A value that must be present, and be either nil or accepted by `is_right`.
    fn optional(&self, key: u8, is_right: fn(&Value) -> bool) -> Option<Value> {
        self.get(key).filter(|value| value.is_nil() || is_right(value)).cloned()
    }

    fn whole(&self, key: u8) -> Option<Value> {
        self.optional(key, |value| value.as_integer().is_some())
    }

    fn hash(&self, key: u8) -> Option<String> {
        self.get(key)?.as_bin().filter(|hash| hash.len() == 16).map(|hash| HEXLOWER.encode(hash))
    }
}

fn describe(told: &Told) -> Option<Fields> {
    let type_name = told.text(key::TYPE)?;
    let is_right = |key, check: fn(&Value) -> bool| told.raw(key).is_none_or(check);
    let is_sound = told.raw(key::NAME).is_some_and(|own| own.is_nil() || own.as_str().is_some())
        && is_right(key::OPERATOR, |own| own.is_nil() || own.as_bin().is_some())
        && is_right(key::REACHABLE_ON, |own| own.as_str().is_some_and(record::is_host));
    if !is_sound {
        return None;
    }
    let name = told.text(key::NAME).map(plain_name).filter(|name| !name.is_empty());
    let [latitude, longitude, height] = key::POSITION
        .map(|key| told.optional(key, |value| value.as_float().is_some_and(f64::is_finite)));
    let mut entry = fields! {
        "type": type_name,
        "impl_name": told.text(key::IMPLEMENTATION),
        "version": told.text(key::VERSION),
        "transport": told.get(key::IS_TRANSPORT)?.as_bool()?,
        "name": name.unwrap_or_else(|| format!("Discovered {type_name}")),
        "transport_id": told.hash(key::TRANSPORT_ID)?,
        "latitude": latitude?,
        "longitude": longitude?,
        "height": height?,
    };
    entry.extend(whereabouts(type_name, told)?);
    let extras = [
        ("ifac_netname", told.text(key::NETWORK_NAME).map(String::from)),
        ("ifac_netkey", told.text(key::PASSPHRASE).map(String::from)),
        ("operator_lxmf_address", told.hash(key::OPERATOR)),
    ];
    let extras =
        extras.into_iter().filter_map(|(key, text)| Some((key.into_value(), text?.into_value())));
    entry.extend(extras);
    Some(entry)
}

fn whereabouts(type_name: &str, told: &Told) -> Option<Fields> {
    let host = || told.text(key::REACHABLE_ON).filter(|host| record::is_host(host));
    let band = || {
        Some(
            fields! { "frequency": told.whole(key::FREQUENCY)?, "bandwidth": told.whole(key::BANDWIDTH)? },
        )
    };
    let modulation = || {
        told.optional(key::MODULATION, |own| own.as_str().is_some() || own.as_integer().is_some())
    };
    Some(match type_name {
        "BackboneInterface" | "TCPServerInterface" => {
            let port = told.get(key::PORT)?.as_uint().filter(|port| (1..=65_535).contains(port))?;
            fields! { "reachable_on": host()?, "port": port }
        }
        "I2PInterface" => fields! { "reachable_on": host()? },
        "RNodeInterface" => {
            let code = fields! { "sf": told.whole(key::SPREADING_FACTOR)?, "cr": told.whole(key::CODING_RATE)? };
            [band()?, code].concat()
        }
        "WeaveInterface" => {
            [band()?, fields! { "channel": told.whole(key::CHANNEL)?, "modulation": modulation()? }]
                .concat()
        }
        "KISSInterface" => [band()?, fields! { "modulation": modulation()? }].concat(),
        _ => return None,
    })
}

/// Cleans a name exactly as Python does, since the name is part of the entry's id.
fn plain_name(name: &str) -> String {
    let ascii: String = name.chars().filter(char::is_ascii).collect();
    let spaced = [5, 3, 2].iter().fold(ascii, |name, run| name.replace(&" ".repeat(*run), " "));
    let is_no_letter = |letter: char| !letter.is_ascii_alphanumeric();
    let ends_no_name = |letter: char| is_no_letter(letter) && letter != ')';
    spaced.trim_start_matches(is_no_letter).trim_end_matches(ends_no_name).into()
}
