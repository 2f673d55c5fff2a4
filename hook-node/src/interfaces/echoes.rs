use std::collections::VecDeque;

use crate::time::Time;

/// Recognises a packet that has just arrived by another way.
#[derive(Default)]
pub(super) struct Echoes(VecDeque<(blake3::Hash, Time)>);

impl Echoes {
    pub(super) fn is_new(&mut self, packet: &[u8], now: Time) -> bool {
        let hash = blake3::hash(packet);
        if self.0.iter().any(|(seen, when)| *seen == hash && now - *when < WINDOW) {
            return false;
        }
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front((hash, now));
        true
    }
}

const WINDOW: f64 = 0.75;
const REMEMBERED: usize = 48;
