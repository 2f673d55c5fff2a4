//! Reads a request, in either of its encodings.

use rns_core::msgpack::{self, Value};

/// Older releases of Reticulum pickle their requests.
#[derive(Debug, Clone, Copy)]
pub(super) enum Encoding {
    MessagePack,
    Pickle,
}

/// A request is a `dict` of plain values.
pub(super) fn decode(bytes: &[u8]) -> Option<(Value, Encoding)> {
    if let Ok(request @ Value::Map(_)) = msgpack::unpack_exact(bytes) {
        return Some((request, Encoding::MessagePack));
    }
    super::pickle::flat_dict(bytes).map(|request| (request, Encoding::Pickle))
}
