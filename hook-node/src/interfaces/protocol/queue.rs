use std::collections::VecDeque;

use crate::time::Time;

/// The packets for one transmitter. With flow control, each waits until the device has said that
/// it is ready for more.
pub(super) struct SendQueue {
    flow_control: bool,
    waiting: VecDeque<Vec<u8>>,
    bytes: usize,
    /// When the device was given the packet that it is still busy with.
    pub(super) busy_since: Option<Time>,
}

impl SendQueue {
    pub(super) fn new(flow_control: bool) -> Self {
        Self { flow_control, waiting: VecDeque::new(), bytes: 0, busy_since: None }
    }

    pub(super) fn push(&mut self, packet: Vec<u8>) {
        self.bytes += packet.len();
        self.waiting.push_back(packet);
    }

    /// The next packet, if the device can take one.
    pub(super) fn pop(&mut self, now: Time) -> Option<Vec<u8>> {
        let packet = self.waiting.pop_front_if(|_| self.busy_since.is_none())?;
        self.bytes -= packet.len();
        self.busy_since = self.flow_control.then_some(now);
        Some(packet)
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }
}
