//! Typed parameters.

use core::time::Duration;

use crate::{Text, backend};

/// Declares the hook's parameters, and a function `params()` that returns them.
///
/// Each has a line of help, a type that is a [`Param`], and its default as an operator would write
/// it. The node lists them, refuses others, and refuses a value that does not parse.
#[macro_export]
macro_rules! params {
    ($($(#[doc = $help:literal])+ $name:ident: $type:ty = $default:literal),+ $(,)?) => {
        /// The hook's parameters.
        struct Params { $($(#[doc = $help])+ $name: $type,)+ }

        /// The hook's parameters. A change starts a new instance, so they never change under it.
        fn params() -> &'static Params {
            static PARAMS: $crate::__private::Once<Params> = $crate::__private::Once::new();
            PARAMS.get(|| Params { $($name: $crate::__private::read(stringify!($name), $default),)+ })
        }

        #[cfg(target_arch = "wasm32")]
        const _: () = {
            #[unsafe(export_name = "__rns_check_params")]
            extern "C" fn check() -> u32 {
                params();
                0
            }
        };
        $crate::__manifest!($(concat!("param=", stringify!($name), "\t", $default, "\t", $($help,)+ "\n")),+);
    };
}

/// A type that a parameter can have.
pub trait Param: Sized {
    /// Reads a value. The error completes the sentence "the parameter must be …".
    fn parse(text: &'static str) -> Result<Self, &'static str>;
}

macro_rules! numbers {
    ($($type:ty: $expected:literal),*) => {$(
        impl Param for $type {
            fn parse(text: &'static str) -> Result<Self, &'static str> {
                text.parse().map_err(|_| $expected)
            }
        }
    )*};
}
numbers! {
    u8: "a whole number from 0 to 255",
    u16: "a whole number from 0 to 65535",
    u32: "a whole number from 0 to 4294967295",
    u64: "a whole number, 0 or more",
    i32: "a whole number",
    i64: "a whole number"
}

impl Param for bool {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        let is = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        match (is(["yes", "true", "on", "1"]), is(["no", "false", "off", "0"])) {
            (false, false) => Err("yes or no"),
            (yes, _) => Ok(yes),
        }
    }
}

impl Param for &'static str {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        Ok(text)
    }
}

/// `None` for no text.
impl<T: Param> Param for Option<T> {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        if text.is_empty() { Ok(None) } else { T::parse(text).map(Some) }
    }
}

/// A number and `ms`, `s`, `m`, `h` or `d`.
impl Param for Duration {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        const UNITS: [(&str, u64); 5] =
            [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
        let read = |(unit, scale): (&str, u64)| {
            Some(u64::from(text.strip_suffix(unit)?.parse::<u32>().ok()?) * scale)
        };
        UNITS
            .into_iter()
            .find_map(read)
            .map(Self::from_millis)
            .ok_or("a time such as 500ms, 30s, 5m, 2h or 1d")
    }
}

/// Hexadecimal, perhaps in the angle brackets that Reticulum prints.
impl<const N: usize> Param for [u8; N] {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "a whole hash in hexadecimal";
        let digits = text.trim_matches(['<', '>']).as_bytes();
        let mut bytes = [0; N];
        for (index, digit) in digits.iter().enumerate().take(2 * N) {
            bytes[index / 2] =
                bytes[index / 2] << 4 | char::from(*digit).to_digit(16).ok_or(EXPECTED)? as u8;
        }
        if digits.len() == 2 * N { Ok(bytes) } else { Err(EXPECTED) }
    }
}

/// Up to 32 values, with commas between.
#[derive(Debug)]
pub struct List<T>([Option<T>; 32]);

impl<T> List<T> {
    /// The values.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map_while(Option::as_ref)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0[0].is_none()
    }

    /// Whether `value` is among them.
    pub fn contains(&self, value: &T) -> bool
    where
        T: PartialEq,
    {
        self.iter().any(|own| own == value)
    }
}

impl<T: Param> Param for List<T> {
    fn parse(text: &'static str) -> Result<Self, &'static str> {
        let mut list = Self([const { None }; 32]);
        for (index, item) in
            text.split(',').map(str::trim_ascii).filter(|item| !item.is_empty()).enumerate()
        {
            *list
                .0
                .get_mut(index)
                .ok_or("a list of at most 32; a longer one belongs in a map")? =
                Some(T::parse(item)?);
        }
        Ok(list)
    }
}

pub use backend::Once;

/// A parameter's value, or a fault that says what it must be.
pub fn read<T: Param>(name: &str, default: &'static str) -> T {
    T::parse(backend::param(name).unwrap_or(default).trim_ascii()).unwrap_or_else(|expected| {
        let mut message = Text::<256>::new();
        ["the parameter `", name, "` must be ", expected]
            .into_iter()
            .for_each(|part| message.push(part));
        backend::fail(&message)
    })
}
