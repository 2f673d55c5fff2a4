/// The kind of a Reticulum packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum PacketType {
    /// Data, path requests among it.
    Data = 0,
    /// An announce or a path response.
    Announce = 1,
    /// A request for a link.
    LinkRequest = 2,
    /// A proof of receipt, or of a link.
    Proof = 3,
}

impl PacketType {
    /// The type that a packet's first byte gives.
    #[inline]
    pub const fn from_flags(flags: u8) -> Self {
        match flags & 3 {
            0 => Self::Data,
            1 => Self::Announce,
            2 => Self::LinkRequest,
            _ => Self::Proof,
        }
    }
}

/// The kind of destination that a packet is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum DestinationType {
    /// One identity.
    Single = 0,
    /// Holders of a shared key.
    Group = 1,
    /// Anybody, unencrypted.
    Plain = 2,
    /// A link.
    Link = 3,
}

impl DestinationType {
    /// The type that a packet's first byte gives.
    #[inline]
    pub const fn from_flags(flags: u8) -> Self {
        match flags >> 2 & 3 {
            0 => Self::Single,
            1 => Self::Group,
            2 => Self::Plain,
            _ => Self::Link,
        }
    }
}

/// The header of a Reticulum packet, borrowed from its bytes.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Header<'a> {
    /// The first byte.
    pub flags: u8,
    /// The hop count.
    pub hops: u8,
    /// The transport node that is to pass it on, if it names one.
    pub transport_id: Option<&'a [u8; 16]>,
    /// The destination, or the link id.
    pub destination: &'a [u8; 16],
    /// The context byte.
    pub context: u8,
    /// What follows the header.
    pub payload: &'a [u8],
}

impl<'a> Header<'a> {
    /// The destination of path requests: the hash of `rnstransport.path.request`.
    pub const PATH_REQUEST: [u8; 16] = 0x6b9f66014d9853faab220fba47d02761_u128.to_be_bytes();

    /// Reads a packet, or returns `None` for bytes that Reticulum would not accept as one.
    #[inline]
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        let (&[flags, hops], mut rest) = packet.split_first_chunk()?;
        let mut transport_id = None;
        if flags & HAS_TRANSPORT_ID != 0 {
            let (id, after) = rest.split_first_chunk()?;
            transport_id = Some(id);
            rest = after;
        }
        let (destination, rest) = rest.split_first_chunk()?;
        let (&context, payload) = rest.split_first()?;
        let valid = hops < MAX_HOPS && flags & HAS_ACCESS_CODE == 0 && !payload.is_empty();
        valid.then_some(Self { flags, hops, transport_id, destination, context, payload })
    }

    /// The kind of packet.
    #[inline]
    pub const fn packet_type(&self) -> PacketType {
        PacketType::from_flags(self.flags)
    }

    /// The kind of destination.
    #[inline]
    pub const fn destination_type(&self) -> DestinationType {
        DestinationType::from_flags(self.flags)
    }
}

const HAS_ACCESS_CODE: u8 = 0x80;
const HAS_TRANSPORT_ID: u8 = 0x40;
const MAX_HOPS: u8 = 128;
