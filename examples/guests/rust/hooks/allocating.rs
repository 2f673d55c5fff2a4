//! Answers a trigger with its distinct words in order, using the SDK's `alloc` feature.
#![no_std]
extern crate alloc;

use alloc::collections::BTreeSet;
use alloc::string::String;
use alloc::vec::Vec;

use rns_hooks_sdk::prelude::*;

#[hook(Tick)]
fn sort_words(tick: &Tick) {
    let text = String::from_utf8_lossy(tick.payload());
    let words: BTreeSet<_> = text.split_whitespace().collect();
    host::reply(Vec::from_iter(words).join(" ").as_bytes());
}
