//! The node's state in the shapes in which Python's programs expect it.

mod interfaces;

use std::collections::BTreeMap;

use rns_core::msgpack::Value;
use rns_core::transport::tables::RateEntry;

pub(super) use self::interfaces::whole_if_possible;
use crate::driver::pipeline::{Address, Blackhole, PathStatus};

/// The entries of a Python `dict` whose keys are text.
macro_rules! fields {
    ($($key:literal: $value:expr),* $(,)?) => {{
        use $crate::services::python::IntoValue;
        vec![$(($key.into_value(), $value.into_value())),*]
    }};
}
pub(super) use fields;

pub(super) fn path_table(paths: Vec<PathStatus>, most_hops: Option<f64>) -> Value {
    let row = |path: PathStatus| {
        Value::Map(fields! {
            "hash": path.destination,
            "timestamp": path.learnt,
            "via": path.next_hop,
            "hops": path.hops,
            "expires": path.expires,
            "interface": path.interface.python.full.as_str(),
        })
    };
    let is_near = |path: &PathStatus| most_hops.is_none_or(|most| f64::from(path.hops) <= most);
    Value::Array(paths.into_iter().filter(is_near).map(row).collect())
}

pub(super) fn rate_table(rates: Vec<(Address, RateEntry)>) -> Value {
    let row = |(destination, entry): (Address, RateEntry)| {
        Value::Map(fields! {
            "hash": destination,
            "last": entry.last,
            "rate_violations": u64::from(entry.rate_violations),
            "blocked_until": entry.blocked_until,
            "timestamps": Value::Array(entry.timestamps.into_iter().map(Value::Float).collect()),
        })
    };
    Value::Array(rates.into_iter().map(row).collect())
}

pub(super) fn blackholes(list: &BTreeMap<Address, Blackhole>) -> Value {
    let row = |(identity, entry): (&Address, &Blackhole)| {
        let Blackhole { source, until, reason } = entry.clone();
        let details = fields! { "source": source, "until": until, "reason": reason };
        (identity.into_value(), Value::Map(details))
    };
    Value::Map(list.iter().map(row).collect())
}

pub(super) trait IntoValue {
    fn into_value(self) -> Value;
}

macro_rules! into_value {
    ($($type:ty => $convert:expr,)*) => {$(
        impl IntoValue for $type {
            fn into_value(self) -> Value {
                $convert(self)
            }
        }
    )*};
}

into_value! {
    Value => |value| value,
    bool => Value::Bool,
    u8 => |number: u8| Value::UInt(number.into()),
    u64 => Value::UInt,
    usize => |number| Value::UInt(number as u64),
    i16 => |number: i16| Value::Int(number.into()),
    i64 => Value::Int,
    f64 => Value::Float,
    String => Value::Str,
    &str => |text: &str| Value::Str(text.into()),
    Vec<u8> => Value::Bin,
}

impl<const N: usize> IntoValue for [u8; N] {
    fn into_value(self) -> Value {
        Value::Bin(self.into())
    }
}

impl<T: IntoValue> IntoValue for Option<T> {
    fn into_value(self) -> Value {
        self.map_or(Value::Nil, T::into_value)
    }
}
