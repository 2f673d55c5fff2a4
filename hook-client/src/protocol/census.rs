//! Counts the values in a message without keeping any. A value takes far more memory decoded than
//! encoded, so the count shows whether a message is safe to decode.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// What a message holds, at any depth. It can be decoded in place of any input or output.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Census {
    /// Its values of every kind, keys included.
    pub values: usize,
    /// The maps among those. Even an empty one may become a large structure.
    pub maps: usize,
}

impl Census {
    const ONE: Self = Self { values: 1, maps: 0 };

    fn and(self, other: Self) -> Self {
        Self { values: self.values + other.values, maps: self.maps + other.maps }
    }
}

impl<'de> Deserialize<'de> for Census {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Counter)
    }
}

struct Counter;

macro_rules! count_one {
    ($($method:ident($($type:ty)?))*) => {$(
        fn $method<E: Error>(self $(, _: $type)?) -> Result<Census, E> {
            Ok(Census::ONE)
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
        let mut count = Census::ONE;
        while let Some(more) = items.next_element()? {
            count = count.and(more);
        }
        Ok(count)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Census, A::Error> {
        let mut count = Census { values: 1, maps: 1 };
        while let Some((key, value)) = entries.next_entry()? {
            count = count.and(key).and(value);
        }
        Ok(count)
    }
}
