//! Any bytes as a stream that a node reads a request from, in either encoding.
#![no_main]

#[macro_use]
#[path = "../../hook-client/src/declare.rs"]
mod declare;
#[path = "../../hook-client/src/ops/mod.rs"]
mod ops;
#[path = "../../hook-client/src/protocol/mod.rs"]
mod protocol;

use std::sync::LazyLock;
use std::time::Duration;

use protocol::{Codec, Event, read_frame};
use tokio::runtime::{Builder, Runtime};

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(frame) = RUNTIME.block_on(read_frame(&mut { bytes }, 1024, Duration::from_secs(60))) {
        assert!(frame.len() <= 1024 && bytes[4..].starts_with(&frame));
    }
    for codec in [Codec::Binary, Codec::Json] {
        let Ok((id, event)) = codec.decode(bytes) else { continue };
        let encoded = codec.encode(&id, &event).expect("what was read can be written");
        assert!(codec.decode(&encoded).is_ok());
        if let Event::Requested { input: body, .. } | Event::Responded { output: body, .. } = event
        {
            let _ = codec.decode_body::<ops::SessionOpen>(body);
            let _ = codec.decode_body::<ops::HookLoad>(body);
            let _ = codec.decode_body::<ops::Inject>(body);
            let _ = codec.decode_body::<ops::HookDetail>(body);
            let _ = codec.decode_body::<ops::Stats>(body);
        }
    }
});
