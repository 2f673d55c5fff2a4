//! Any bytes as a config file.
#![no_main]

#[path = "node/config.rs"]
mod config;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = rnshook_runtime::text::decode(bytes) else { return };
    let (interfaces, messages) = config::read(&text);
    assert!(messages.iter().all(|message| !message.contains(char::is_control)));
    for interface in interfaces {
        assert!(!interface.name.contains(['#', '\n']));
        // The driver divides by these.
        assert!(interface.common.announce_cap > 0.0 && interface.common.bitrate != Some(0));
        if let Ok(config::Kind::Rnode(rnode)) = interface.kind {
            assert!(rnode.radios.iter().all(|radio| radio.bitrate() > 0.0));
        }
    }
});
