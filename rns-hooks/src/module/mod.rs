//! A hook's WebAssembly, and what can be learnt from it without running it.

mod constants;
mod hash_use;
mod manifest;
mod outline;
#[cfg(feature = "wasm")]
mod rewrite;

use std::fmt;
use std::str::FromStr;

use rnshook_abi::{Point, export};
use wasmparser::{Validator, WasmFeatures};

pub use self::manifest::{Manifest, ParamSpec};
pub(crate) use self::outline::Outline;
#[cfg(feature = "wasm")]
pub(crate) use self::outline::Signature;
#[cfg(feature = "wasm")]
pub(crate) use self::rewrite::make_interruptible;
use crate::text::{self, excerpt};

/// A valid WebAssembly module.
#[derive(Debug, Clone)]
pub struct Module {
    wasm: Vec<u8>,
    hash: ModuleHash,
    pub(crate) outline: Outline,
}

impl Module {
    /// The size of the largest module, in either form.
    pub const MAX_LEN: usize = 8 << 20;

    /// Reads a module in binary or text form.
    pub fn parse(bytes: &[u8]) -> Result<Self, ModuleError> {
        let wasm = Self::to_binary(bytes)?;
        let invalid = |error: wasmparser::BinaryReaderError| {
            ModuleError::Invalid(excerpt(error.to_string().as_bytes(), 300))
        };
        if has_a_wide_signature(&wasm) {
            return Err(ModuleError::Invalid(
                "a function may have 128 parameters and 32 results".into(),
            ));
        }
        Validator::new_with_features(FEATURES).validate_all(&wasm).map_err(invalid)?;
        let outline = Outline::read(&wasm).map_err(invalid)?;
        Ok(Self { hash: ModuleHash::of(&wasm), wasm, outline })
    }

    /// The binary form.
    pub fn wasm(&self) -> &[u8] {
        &self.wasm
    }

    /// The hash of the binary form.
    pub fn hash(&self) -> ModuleHash {
        self.hash
    }

    /// What the module says of itself.
    pub fn manifest(&self) -> &Manifest {
        &self.outline.manifest
    }

    /// The points for which it exports a function of their own.
    pub fn points(&self) -> Vec<Point> {
        let exported = |point: &Point| self.outline.exports.contains_key(point.export());
        Point::ALL.iter().copied().filter(exported).collect()
    }

    /// The name of the export that would serve `point`.
    pub(crate) fn entry(&self, point: Point) -> Option<&'static str> {
        [point.export(), export::ON_HOOK]
            .into_iter()
            .find(|name| self.outline.exports.contains_key(*name))
    }

    fn to_binary(bytes: &[u8]) -> Result<Vec<u8>, ModuleError> {
        if bytes.len() > Self::MAX_LEN {
            return Err(ModuleError::TooLarge);
        }
        if bytes.starts_with(b"\0asm") {
            return Ok(bytes.to_vec());
        }
        let source = text::decode(bytes).map_err(|_| ModuleError::NotWasm)?;
        if !source.trim_start().starts_with(['(', ';']) {
            return Err(ModuleError::NotWasm);
        }
        let wasm = wat::parse_str(source).map_err(|error| {
            let lines = error.to_string();
            let lines =
                lines.lines().take(2).map(|line| line.trim().replace("--> <anon>:", "at line "));
            ModuleError::Invalid(excerpt(lines.collect::<Vec<_>>().join(" ").as_bytes(), 300))
        })?;
        if wasm.len() > Self::MAX_LEN { Err(ModuleError::TooLarge) } else { Ok(wasm) }
    }
}

/// The BLAKE3 hash of a module.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ModuleHash(blake3::Hash);

impl ModuleHash {
    /// The hash of these bytes.
    pub fn of(wasm: &[u8]) -> Self {
        Self(blake3::hash(wasm))
    }
}

impl fmt::Display for ModuleHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for ModuleHash {
    type Err = ModuleError;

    fn from_str(text: &str) -> Result<Self, ModuleError> {
        text.parse().map(Self).map_err(|_| ModuleError::NotAHash)
    }
}

/// Why bytes are not a usable module.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum ModuleError {
    /// They are neither binary nor text WebAssembly.
    #[error("this is not WebAssembly: give a .wasm or .wat file")]
    NotWasm,
    /// They are more than [`Module::MAX_LEN`].
    #[error("the module is larger than the limit of 8 MiB")]
    TooLarge,
    /// They break WebAssembly's rules, or use a feature that hooks may not.
    #[error("this is not valid WebAssembly: {0}")]
    Invalid(String),
    /// Text that should name a module by its hash does not.
    #[error("a module's hash is 64 hexadecimal digits")]
    NotAHash,
}

/// Whether any function type has too many parameters or results. Those would make validation slow:
/// a call is only two bytes, but validating it takes a step for each parameter and result.
fn has_a_wide_signature(wasm: &[u8]) -> bool {
    let is_wide = |ty: wasmparser::FuncType| ty.params().len() > 128 || ty.results().len() > 32;
    wasmparser::Parser::new(0).parse_all(wasm).map_while(Result::ok).any(|payload| match payload {
        wasmparser::Payload::TypeSection(types) => {
            types.into_iter_err_on_gc_types().map_while(Result::ok).any(is_wide)
        }
        _ => false,
    })
}

/// No threads, second memory, 64-bit memory, exceptions or collected objects: each would open a
/// way around the limits.
const FEATURES: WasmFeatures = WasmFeatures::WASM2
    .union(WasmFeatures::TAIL_CALL)
    .union(WasmFeatures::EXTENDED_CONST)
    .difference(WasmFeatures::GC_TYPES);
