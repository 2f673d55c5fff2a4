//! Any bytes as a request to the shared instance.
#![no_main]

#[path = "../../hook-node/src/services/rpc/pickle.rs"]
mod pickle;
#[path = "../../hook-node/src/services/rpc/request.rs"]
mod request;

use rns_core::msgpack::{self, Value};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((request, _)) = request::decode(bytes) else { return };
    assert!(matches!(request, Value::Map(_)));
    // A pickle can repeat a value for two bytes, but no more than that may come of it.
    assert!(msgpack::pack(&request).len() <= 16 + bytes.len() * bytes.len());
});
