//! What a discovery announce holds: a byte of flags, a MessagePack map, and a stamp of work on it.

use std::net::IpAddr;

use rns_core::stamp::stamp_workblock;
use rns_crypto::sha256::sha256;

/// The keys of the map.
pub(super) mod key {
    pub(crate) const TYPE: u8 = 0x00;
    pub(crate) const IS_TRANSPORT: u8 = 0x01;
    pub(crate) const REACHABLE_ON: u8 = 0x02;
    /// Latitude, longitude and height.
    pub(crate) const POSITION: [u8; 3] = [0x03, 0x04, 0x05];
    pub(crate) const PORT: u8 = 0x06;
    pub(crate) const NETWORK_NAME: u8 = 0x07;
    pub(crate) const PASSPHRASE: u8 = 0x08;
    pub(crate) const FREQUENCY: u8 = 0x09;
    pub(crate) const BANDWIDTH: u8 = 0x0a;
    pub(crate) const SPREADING_FACTOR: u8 = 0x0b;
    pub(crate) const CODING_RATE: u8 = 0x0c;
    pub(crate) const MODULATION: u8 = 0x0d;
    pub(crate) const CHANNEL: u8 = 0x0e;
    pub(crate) const OPERATOR: u8 = 0xf0;
    pub(crate) const VERSION: u8 = 0xfc;
    pub(crate) const IMPLEMENTATION: u8 = 0xfd;
    pub(crate) const TRANSPORT_ID: u8 = 0xfe;
    pub(crate) const NAME: u8 = 0xff;
}

/// The flag that says that the rest is encrypted to the network identity.
pub(super) const ENCRYPTED: u8 = 0x02;
pub(super) const IMPLEMENTATION: &str = "rnshook";

pub(super) type Stamp = [u8; 32];

/// What a stamp on this map is hashed with.
pub(super) fn workblock(map: &[u8]) -> Vec<u8> {
    stamp_workblock(&sha256(map), 20)
}

pub(super) fn is_host(text: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && !label.starts_with('-')
            && !label.ends_with('-')
    };
    let name = text.strip_suffix('.').unwrap_or(text);
    let last = name.rsplit('.').next().unwrap_or_default();
    let is_name = name.len() <= 253 && name.split('.').all(is_label);
    text.parse::<IpAddr>().is_ok() || (is_name && !last.bytes().all(|byte| byte.is_ascii_digit()))
}
