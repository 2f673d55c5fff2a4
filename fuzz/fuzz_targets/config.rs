//! Any bytes as a config file.
#![no_main]

#[path = "../../hook-node/src/config/interfaces.rs"]
mod interfaces;
#[path = "../../hook-node/src/config/problem.rs"]
mod problem;
#[path = "../../hook-node/src/config/radio.rs"]
mod radio;
#[path = "../../hook-node/src/config/reticulum.rs"]
mod reticulum;
#[path = "../../hook-node/src/config/syntax.rs"]
mod syntax;
#[path = "../../hook-node/src/config/values.rs"]
mod values;

use problem::Problem;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = rnshook_runtime::text::decode(bytes) else { return };
    let Ok(root) = syntax::parse(&text).and_then(|root| root.interpolate(&[])) else { return };
    let mut settings: Vec<_> = reticulum::Reticulum::read(&root, &mut Vec::new())
        .into_iter()
        .map(|read| read.settings)
        .collect();
    let interfaces = interfaces::read(&root, &mut Vec::new()).unwrap_or_default();
    for interface in interfaces.iter().filter(|interface| interface.obstacle.is_none()) {
        assert!(!interface.name.contains(['#', '\n', '\r']));
        settings
            .extend(interface.children.iter().chain([interface]).map(|own| own.settings.clone()));
    }
    // Nothing that is passed on may become another line or a comment there.
    assert!(
        settings.iter().flatten().all(
            |(key, value)| !key.contains(['#', '\n', '=', '[']) && !value.contains(['#', '\n'])
        )
    );
});
