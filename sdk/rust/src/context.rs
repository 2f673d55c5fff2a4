//! What a hook is given at each kind of point.

use rnshook_abi::layout::{AnnounceContext, LinkContext, NO_ACTION, PacketContext};

use crate::{DestinationType, Header, Interface, PacketType, Point, Verdict, backend};

/// A packet that is coming in or going out.
#[derive(Debug)]
pub struct Packet<'a> {
    pub(crate) context: &'a PacketContext,
    /// The packet, and the room after it.
    pub(crate) buffer: &'a mut [u8],
    pub(crate) len: usize,
}

impl Packet<'_> {
    /// Its bytes, header included. See [`Self::is_cut`].
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.len]
    }

    /// Its length as it came, even if it is cut.
    pub fn frame_len(&self) -> usize {
        self.context.frame_len as usize
    }

    /// Whether it is too long for the arena. Then only its start is here, and it cannot be modified.
    pub fn is_cut(&self) -> bool {
        self.context.frame_len > self.context.data_len
    }

    /// What followed its header as it came.
    pub fn payload(&self) -> &[u8] {
        self.bytes().get(self.context.payload_offset as usize..).unwrap_or_default()
    }

    /// Its kind.
    pub fn packet_type(&self) -> PacketType {
        PacketType::from_flags(self.context.packet_type)
    }

    /// Its destination's kind.
    pub fn destination_type(&self) -> DestinationType {
        DestinationType::from_flags(self.context.destination_type << 2)
    }

    /// Its hop count as it is on the wire.
    pub fn hops(&self) -> u8 {
        if self.context.payload_offset == 0 { 0 } else { self.buffer[1] }
    }

    /// Its destination, or its link's id.
    pub fn destination(&self) -> &[u8; 16] {
        &self.context.destination_hash
    }

    /// Its context byte.
    pub fn context(&self) -> u8 {
        self.context.context
    }

    /// The transport node that is to pass it on, if it names one.
    pub fn transport_id(&self) -> Option<&[u8; 16]> {
        Header::parse(self.bytes())?.transport_id
    }

    /// The destination that it asks the path to, if it is a path request.
    pub fn requested_path(&self) -> Option<&[u8; 16]> {
        self.payload().first_chunk().filter(|_| *self.destination() == Header::PATH_REQUEST)
    }

    /// Reticulum's hash of it as it came. The host computes this only when asked.
    pub fn hash(&self) -> [u8; 32] {
        backend::packet_hash(self.context)
    }

    /// The interface that it came in or goes out on; that of id 0 for a broadcast.
    pub fn interface(&self) -> Interface {
        Interface(self.context.interface_id)
    }

    /// How strongly a radio heard it, in dBm. It is known at `PreIngress` and `PostIngress`.
    pub fn rssi(&self) -> Option<i16> {
        Some(self.context.rssi).filter(|rssi| *rssi != 0)
    }

    /// Its signal-to-noise ratio in dB, where [`Self::rssi`] is known.
    pub fn snr(&self) -> Option<f32> {
        self.rssi().map(|_| f32::from(self.context.snr) / 100.0)
    }

    /// Whether it is at `PreIngress` or `PostIngress`.
    pub fn is_incoming(&self) -> bool {
        self.context.action == NO_ACTION
    }

    /// Where it is; `None` for a point that is newer than this SDK.
    pub fn point(&self) -> Option<Point> {
        Point::from_u32(self.context.point)
    }

    /// Its bytes, to change. Return [`Verdict::Modify`] for that to count.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[..self.len]
    }

    /// Changes its hop count, and returns the verdict that makes that count.
    pub fn set_hops(&mut self, hops: u8) -> Verdict {
        self.buffer[1] = hops;
        Verdict::Modify
    }

    /// Puts another packet in its place, and returns the verdict that makes that count.
    ///
    /// # Panics
    /// If the packet is longer than the arena, which has room for 8,000 bytes.
    pub fn replace(&mut self, packet: &[u8]) -> Verdict {
        self.buffer[..packet.len()].copy_from_slice(packet);
        self.len = packet.len();
        Verdict::Modify
    }
}

/// An announce, or a change of path.
#[derive(Debug)]
pub struct Announce<'a> {
    pub(crate) context: &'a AnnounceContext,
    pub(crate) app_data: &'a [u8],
}

impl Announce<'_> {
    /// The destination.
    pub fn destination(&self) -> &[u8; 16] {
        &self.context.destination_hash
    }

    /// Hops from this node to it.
    pub fn hops(&self) -> u8 {
        self.context.hops
    }

    /// The interface; that of id 0 if there is no single one.
    pub fn interface(&self) -> Interface {
        Interface(self.context.interface_id)
    }

    /// The hash of the identity that signed it. This and what follows are known only at
    /// `AnnounceReceived`, and are zeros or empty elsewhere.
    pub fn identity(&self) -> &[u8; 16] {
        &self.context.identity_hash
    }

    /// The first 10 bytes of the SHA-256 of its full name, such as `lxmf.delivery`.
    pub fn name_hash(&self) -> &[u8; 10] {
        &self.context.name_hash
    }

    /// The identity's encryption key, then its signing key.
    pub fn public_key(&self) -> &[u8; 64] {
        &self.context.public_key
    }

    /// Its app data.
    pub fn app_data(&self) -> &[u8] {
        self.app_data
    }

    /// The name that an LXMF client or a NomadNet node gives itself, without spaces or control
    /// bytes at its ends. Anybody can give any name.
    pub fn display_name(&self) -> Option<&str> {
        let name = match (*self.name_hash(), self.app_data) {
            // A list in MessagePack, whose first item is the name.
            (LXMF_DELIVERY, [0x91..=0x9f, list @ ..] | [0xdc, _, _, list @ ..]) => match list {
                [0xc4 | 0xd9, len, rest @ ..] => rest.get(..usize::from(*len))?,
                [0xc5 | 0xda, a, b, rest @ ..] => {
                    rest.get(..u16::from_be_bytes([*a, *b]).into())?
                }
                [len @ 0xa0..=0xbf, rest @ ..] => rest.get(..usize::from(len & 0x1f))?,
                _ => return None,
            },
            (LXMF_DELIVERY | NOMADNET_NODE, name) => name,
            _ => return None,
        };
        let name = str::from_utf8(name).ok()?.trim_matches(|letter| letter <= ' ');
        (!name.is_empty()).then_some(name)
    }
}

/// A link that was asked for, came up or ended.
#[derive(Debug)]
pub struct Link(pub(crate) LinkContext);

impl Link {
    /// Its id.
    pub fn id(&self) -> &[u8; 16] {
        &self.0.link_id
    }

    /// The destination that it was asked of, if the node saw the request.
    pub fn destination(&self) -> Option<&[u8; 16]> {
        Some(&self.0.destination_hash).filter(|hash| **hash != [0; 16])
    }

    /// The interface towards the side that asked; that of id 0 if unknown.
    pub fn interface(&self) -> Interface {
        Interface(self.0.interface_id)
    }
}

/// The node's tick, about once a second, or a trigger.
#[derive(Debug)]
pub struct Tick<'a> {
    pub(crate) triggered: bool,
    pub(crate) payload: &'a [u8],
    pub(crate) label: &'a str,
}

impl Tick<'_> {
    /// Whether someone triggered it.
    pub fn is_triggered(&self) -> bool {
        self.triggered
    }

    /// The trigger's payload.
    pub fn payload(&self) -> &[u8] {
        self.payload
    }

    /// The labels of the caller's ticket, with `/` between. Only the first is the issuer's word.
    pub fn label(&self) -> &str {
        self.label
    }
}

// The hashes of `lxmf.delivery` and `nomadnetwork.node`.
const LXMF_DELIVERY: [u8; 10] = [0x6e, 0xc6, 0x0b, 0xc3, 0x18, 0xe2, 0xc0, 0xf0, 0xd9, 0x08];
const NOMADNET_NODE: [u8; 10] = [0x21, 0x3e, 0x63, 0x11, 0xbc, 0xec, 0x54, 0xab, 0x4f, 0xde];
