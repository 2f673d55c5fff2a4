//! The RPC's messages. There is no IO here.

use rns_core::msgpack::{self, Value};
use rns_crypto::hmac::hmac_sha256;
use rns_net::md5::hmac_md5;
use rns_net::pickle::{self, PickleValue};

pub(super) use super::request::{Encoding, decode};

pub(super) const WELCOME: &[u8] = b"#WELCOME#";
pub(super) const FAILURE: &[u8] = b"#FAILURE#";
const CHALLENGE: &[u8] = b"#CHALLENGE#";
/// From Python 3.12 on, a challenge and its answer name their digest. Before, it is always MD5.
const SHA256: &[u8] = b"{sha256}";

pub(super) fn challenge(random: &[u8]) -> Vec<u8> {
    [CHALLENGE, SHA256, random].concat()
}

pub(super) fn answer(key: &[u8], challenge: &[u8]) -> Option<Vec<u8>> {
    let message = challenge.strip_prefix(CHALLENGE)?;
    Some(match message.starts_with(SHA256) {
        true => [SHA256, &hmac_sha256(key, message)].concat(),
        false => hmac_md5(key, message).into(),
    })
}

pub(super) fn is_answer(key: &[u8], challenge: &[u8], given: &[u8]) -> bool {
    let old_style = challenge.strip_prefix(CHALLENGE).map(|message| hmac_md5(key, message).into());
    // Compare hashes, so that the time taken reveals nothing about the right answer.
    let is_given = |right: Vec<u8>| blake3::hash(&right) == blake3::hash(given);
    [answer(key, challenge), old_style].into_iter().flatten().any(is_given)
}

impl Encoding {
    pub(super) fn encode(self, value: &Value) -> Vec<u8> {
        match self {
            Self::MessagePack => msgpack::pack(value),
            Self::Pickle => pickle::encode(&pickled(value)),
        }
    }
}

fn pickled(value: &Value) -> PickleValue {
    match value {
        Value::Nil => PickleValue::None,
        Value::Bool(value) => PickleValue::Bool(*value),
        Value::UInt(number) => PickleValue::Int(number.cast_signed()),
        Value::Int(number) => PickleValue::Int(*number),
        Value::Float(number) => PickleValue::Float(*number),
        Value::Bin(bytes) => PickleValue::Bytes(bytes.clone()),
        Value::Str(text) => PickleValue::String(text.clone()),
        Value::Array(items) => PickleValue::List(items.iter().map(pickled).collect()),
        Value::Map(entries) => PickleValue::Dict(
            entries.iter().map(|(key, value)| (pickled(key), pickled(value))).collect(),
        ),
    }
}
