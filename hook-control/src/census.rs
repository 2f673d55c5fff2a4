//! Counts the values in an input without keeping any, as each costs far more decoded than encoded.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// How many values there are, at any depth.
pub(crate) struct Census(pub(crate) usize);

impl<'de> Deserialize<'de> for Census {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Counter)
    }
}

struct Counter;

macro_rules! count_one {
    ($($method:ident($($type:ty)?))*) => {$(
        fn $method<E: Error>(self $(, _: $type)?) -> Result<Census, E> {
            Ok(Census(1))
        }
    )*};
}

impl<'de> Visitor<'de> for Counter {
    type Value = Census;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("plain data")
    }

    count_one! {
        visit_bool(bool) visit_i64(i64) visit_u64(u64) visit_f64(f64) visit_str(&str)
        visit_bytes(&[u8]) visit_none() visit_unit()
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Census, A::Error> {
        let mut count = 1;
        while let Some(Census(more)) = items.next_element()? {
            count += more;
        }
        Ok(Census(count))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Census, A::Error> {
        let mut count = 1;
        while let Some((Census(key), Census(value))) = entries.next_entry()? {
            count += key + value;
        }
        Ok(Census(count))
    }
}
