//! The first byte of each frame to and from an RNode.

pub(super) const DATA: u8 = 0x00;
pub(super) const FREQUENCY: u8 = 0x01;
pub(super) const BANDWIDTH: u8 = 0x02;
pub(super) const POWER: u8 = 0x03;
pub(super) const SPREADING_FACTOR: u8 = 0x04;
pub(super) const CODING_RATE: u8 = 0x05;
pub(super) const RADIO_STATE: u8 = 0x06;
pub(super) const DETECT: u8 = 0x08;
pub(super) const LEAVE: u8 = 0x0a;
pub(super) const SHORT_AIRTIME_LIMIT: u8 = 0x0b;
pub(super) const LONG_AIRTIME_LIMIT: u8 = 0x0c;
pub(super) const READY: u8 = 0x0f;
pub(super) const SELECT_RADIO: u8 = 0x1f;
pub(super) const RSSI: u8 = 0x23;
pub(super) const SNR: u8 = 0x24;
pub(super) const CHANNEL_USE: u8 = 0x25;
pub(super) const BATTERY: u8 = 0x27;
pub(super) const TEMPERATURE: u8 = 0x29;
pub(super) const HOST_DRAWS_DISPLAY: u8 = 0x41;
pub(super) const PLATFORM: u8 = 0x48;
pub(super) const PROCESSOR: u8 = 0x49;
pub(super) const FIRMWARE: u8 = 0x50;
pub(super) const RESET: u8 = 0x55;
pub(super) const RADIOS: u8 = 0x71;
pub(super) const ERROR: u8 = 0x90;
