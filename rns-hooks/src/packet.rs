//! Reading Reticulum packets, for drivers and tools that have no Reticulum stack of their own.

use rnshook_abi::{Header, PacketType};
use sha2::{Digest, Sha256};

use crate::Action;

/// A packet's destination and hash; `None` if the bytes are not a packet.
pub fn identify(packet: &[u8]) -> Option<([u8; 16], [u8; 32])> {
    Header::parse(packet).map(|header| (*header.destination, hash(&header)))
}

/// The id of the link that a link request asks for; `None` for any other packet.
pub fn link_id(packet: &[u8]) -> Option<[u8; 16]> {
    let mut header =
        Header::parse(packet).filter(|header| header.packet_type() == PacketType::LinkRequest)?;
    // What follows the two keys may be changed on the way.
    header.payload = &header.payload[..header.payload.len().min(64)];
    hash(&header).first_chunk().copied()
}

/// The `AnnounceReceived` action that an announce stands for. Its signature is not checked.
pub fn announced(packet: &[u8], interface: u64) -> Option<Action> {
    let header =
        Header::parse(packet).filter(|header| header.packet_type() == PacketType::Announce)?;
    let (public_key, rest) = header.payload.split_first_chunk()?;
    let (name_hash, rest) = rest.split_first_chunk()?;
    let (random_hash, rest) = rest.split_first_chunk()?;
    let ratchet = if header.flags & HAS_RATCHET != 0 { 32 } else { 0 };
    let app_data = rest.get(ratchet + SIGNATURE..)?;
    Some(Action::AnnounceReceived {
        destination: *header.destination,
        identity: identity_hash(public_key),
        public_key: *public_key,
        name_hash: *name_hash,
        random_hash: *random_hash,
        hops: header.hops + 1,
        interface,
        app_data: (!app_data.is_empty()).then(|| app_data.to_vec()),
    })
}

/// The packet's hash, which leaves out the fields that change from hop to hop.
pub(crate) fn hash(header: &Header<'_>) -> [u8; 32] {
    let digest = Sha256::new().chain_update([header.flags & 0x0f]).chain_update(header.destination);
    digest.chain_update([header.context]).chain_update(header.payload).finalize().into()
}

pub(crate) fn identity_hash(public_key: &[u8; 64]) -> [u8; 16] {
    let digest = Sha256::digest(public_key);
    std::array::from_fn(|index| digest[index])
}

const HAS_RATCHET: u8 = 0x20;
const SIGNATURE: usize = 64;
