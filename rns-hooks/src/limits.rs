use std::time::Duration;

use crate::text::{amount, excerpt, suggestion};

macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident = $default:expr, $least:expr, $most:expr;)*) => {
        /// What one hook may use.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub struct Limits { $(pub(crate) $name: u64,)* }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        impl Limits {
            /// The most that any role can allow.
            pub(crate) const HIGHEST: Self = Self { $($name: $most,)* };

            /// Each limit's name and value.
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($name), self.$name)),*].into_iter()
            }

            /// Sets the limit with this name.
            pub fn set(&mut self, name: &str, value: u64) -> Result<(), LimitError> {
                let (slot, least, most): (_, u64, u64) = match name {
                    $(stringify!($name) => (&mut self.$name, $least, $most),)*
                    _ => return Err(LimitError(format!(
                        "there is no limit `{}`{}; there are {}",
                        excerpt(name.as_bytes(), 64),
                        suggestion(name, [$(stringify!($name)),*]),
                        [$(stringify!($name)),*].join(", "),
                    ))),
                };
                if !(least..=most).contains(&value) {
                    return Err(LimitError(format!("`{name}` must be from {least} to {most}, not {value}")));
                }
                *slot = value;
                Ok(())
            }
        }
    };
}

limits! {
    /// Bytes of linear memory.
    memory = 16 << 20, 64 << 10, 1 << 30;
    /// Fuel for one call: about one unit for each instruction.
    fuel = 10_000_000, 100, 1_000_000_000;
    /// Bytes of call stack. The most is half of what a Rust thread has by default.
    stack = 512 << 10, 64 << 10, 1 << 20;
    /// Faults in a row that disable the hook.
    max_faults = 10, 1, 1_000_000;
    /// Milliseconds of each second that the hook may take, on top of a small free amount per call.
    budget_ms = 250, 1, 500;
    /// Entries that the hook may keep in each of its maps.
    map_entries = 10_000, 1, 10_000_000;
    /// Milliseconds that one call may take. Unless it is set, it is derived from `fuel`.
    deadline_ms = 100, 1, 1000;
    /// Seconds for which it may ban an address.
    longest_ban = 7 * 86_400, 1, 365 * 86_400;
}

impl Limits {
    /// Reads a limit's value: a whole number, perhaps with `k`, `M` or `G` (powers of 1,000) or
    /// `KiB`, `MiB` or `GiB` (powers of 1,024).
    pub fn parse_value(text: &str) -> Result<u64, LimitError> {
        amount(text).map_err(LimitError)
    }

    /// The limits that are higher here than in `other`: name, this value, that value.
    pub fn above(&self, other: &Self) -> impl Iterator<Item = (&'static str, u64, u64)> + use<> {
        let pairs = self.iter().zip(other.iter());
        pairs.filter(|(own, other)| own.1 > other.1).map(|(own, other)| (own.0, own.1, other.1))
    }

    /// The `deadline_ms` of a hook that has this much fuel, unless it is given another.
    pub fn deadline_ms_for(fuel: u64) -> u64 {
        (fuel / 100_000).clamp(Self::default().deadline_ms, Self::HIGHEST.deadline_ms)
    }

    /// In nanoseconds.
    pub(crate) fn deadline(&self) -> u64 {
        self.deadline_ms * 1_000_000
    }

    pub(crate) fn budget(&self) -> Duration {
        Duration::from_millis(self.budget_ms)
    }
}

/// An unknown limit, or a value that it cannot have.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct LimitError(String);
