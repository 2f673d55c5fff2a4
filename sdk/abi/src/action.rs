/// A run of bytes in a module's memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    /// Its address.
    pub offset: u32,
    /// Its length.
    pub len: u32,
}

macro_rules! actions {
    ($($(#[$doc:meta])* $tag:literal $name:ident { $($(#[$field_doc:meta])* $field:ident: $ty:ty => $how:ident,)* })*) => {
        /// Something for the driver to do. `D` holds its bytes: a slice in a guest, a [`Span`]
        /// across the boundary, a vector in the host.
        ///
        /// Encoded, it is its tag byte and then its fields in order, little-endian and unaligned.
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Action<D> {
            $($(#[$doc])* $name { $($(#[$field_doc])* $field: $ty,)* },)*
        }

        impl<D> Action<D> {
            /// The byte that starts its encoding.
            pub const fn tag(&self) -> u8 {
                match self { $(Self::$name { .. } => $tag,)* }
            }

            /// The same action with its bytes held another way.
            pub fn try_map<T, E>(self, mut convert: impl FnMut(D) -> Result<T, E>) -> Result<Action<T>, E> {
                Ok(match self {
                    $(Self::$name { $($field),* } => Action::$name { $($field: carry!($how, $field, convert)),* },)*
                })
            }
        }

        impl Action<Span> {
            /// Encodes the action and returns the part of `buffer` that holds it.
            pub fn encode<'a>(&self, buffer: &'a mut [u8; Self::MAX_ENCODED]) -> &'a [u8] {
                let mut writer = Writer { buffer, len: 0 };
                self.tag().put(&mut writer);
                match self { $(Self::$name { $($field),* } => { $($field.put(&mut writer);)* })* }
                &writer.buffer[..writer.len]
            }

            /// Decodes the action at the start of `bytes`, and moves `bytes` past it.
            pub fn decode(bytes: &mut &[u8]) -> Option<Self> {
                Some(match u8::take(bytes)? {
                    $($tag => Self::$name { $($field: Wire::take(bytes)?),* },)*
                    _ => return None,
                })
            }
        }
    };
}

macro_rules! carry {
    (plain, $value:ident, $convert:ident) => {
        $value
    };
    (data, $value:ident, $convert:ident) => {
        $convert($value)?
    };
    (maybe_data, $value:ident, $convert:ident) => {
        $value.map(&mut $convert).transpose()?
    };
}

actions! {
    /// Send a packet on one interface.
    0 SendOnInterface {
        /// Where to send it.
        interface: u64 => plain,
        /// The whole packet.
        packet: D => data,
    }
    /// Send a packet on every interface.
    1 BroadcastOnAllInterfaces {
        /// The whole packet.
        packet: D => data,
        /// An interface to leave out.
        exclude: Option<u64> => plain,
    }
    /// Hand a packet to one of the node's own destinations.
    2 DeliverLocal {
        /// The destination.
        destination: [u8; 16] => plain,
        /// The whole packet.
        packet: D => data,
        /// The packet's hash.
        packet_hash: [u8; 32] => plain,
        /// The interface it counts as having come from.
        interface: u64 => plain,
    }
    /// Make the node remember an identity as announced. It makes no path.
    3 AnnounceReceived {
        /// The destination.
        destination: [u8; 16] => plain,
        /// The identity's hash.
        identity: [u8; 16] => plain,
        /// The identity's public keys.
        public_key: [u8; 64] => plain,
        /// The hash of the application name.
        name_hash: [u8; 10] => plain,
        /// The announce's random part.
        random_hash: [u8; 10] => plain,
        /// Hops to the destination.
        hops: u8 => plain,
        /// The interface it counts as having come from.
        interface: u64 => plain,
        /// The app data.
        app_data: Option<D> => maybe_data,
    }
    /// Report a path as updated. It does not change the path table.
    4 PathUpdated {
        /// The destination.
        destination: [u8; 16] => plain,
        /// Hops to it.
        hops: u8 => plain,
        /// The next transport node.
        next_hop: [u8; 16] => plain,
        /// The interface towards it.
        interface: u64 => plain,
    }
    /// Send a packet to the programs on the shared instance.
    5 ForwardToLocalClients {
        /// The whole packet.
        packet: D => data,
        /// An interface to leave out.
        exclude: Option<u64> => plain,
    }
    /// Send a packet to all local programs, or on all other interfaces.
    6 ForwardPlainBroadcast {
        /// The whole packet.
        packet: D => data,
        /// Whether it goes to the local programs.
        to_local: bool => plain,
        /// An interface to leave out.
        exclude: Option<u64> => plain,
    }
    /// Store an announce in the announce cache.
    7 CacheAnnounce {
        /// The hash it is stored under.
        packet_hash: [u8; 32] => plain,
        /// The whole packet.
        packet: D => data,
    }
    /// Send data to a plain destination, as a request for a tunnel is sent.
    8 TunnelSynthesize {
        /// Where to send it.
        interface: u64 => plain,
        /// The payload.
        data: D => data,
        /// The plain destination.
        destination: [u8; 16] => plain,
    }
    /// Report a tunnel as established. The driver only logs it.
    9 TunnelEstablished {
        /// The tunnel.
        tunnel_id: [u8; 32] => plain,
        /// Its interface.
        interface: u64 => plain,
    }
}

impl Action<Span> {
    /// The length of the longest encoding.
    pub const MAX_ENCODED: usize = 135;
}

struct Writer<'a> {
    buffer: &'a mut [u8],
    len: usize,
}

trait Wire: Sized {
    fn put(&self, writer: &mut Writer<'_>);
    fn take(bytes: &mut &[u8]) -> Option<Self>;
}

impl<const N: usize> Wire for [u8; N] {
    fn put(&self, writer: &mut Writer<'_>) {
        writer.buffer[writer.len..][..N].copy_from_slice(self);
        writer.len += N;
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let (head, rest) = bytes.split_first_chunk()?;
        *bytes = rest;
        Some(*head)
    }
}

macro_rules! wire_numbers {
    ($($number:ty),*) => {$(
        impl Wire for $number {
            fn put(&self, writer: &mut Writer<'_>) {
                self.to_le_bytes().put(writer);
            }
            fn take(bytes: &mut &[u8]) -> Option<Self> {
                Wire::take(bytes).map(Self::from_le_bytes)
            }
        }
    )*};
}
wire_numbers!(u8, u32, u64);

impl Wire for bool {
    fn put(&self, writer: &mut Writer<'_>) {
        u8::from(*self).put(writer);
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Some(u8::take(bytes)? != 0)
    }
}

impl Wire for Span {
    fn put(&self, writer: &mut Writer<'_>) {
        self.offset.put(writer);
        self.len.put(writer);
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self { offset: u32::take(bytes)?, len: u32::take(bytes)? })
    }
}

/// The number, always there, and then whether it counts.
impl Wire for Option<u64> {
    fn put(&self, writer: &mut Writer<'_>) {
        self.unwrap_or(0).put(writer);
        self.is_some().put(writer);
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        let number = u64::take(bytes)?;
        Some(bool::take(bytes)?.then_some(number))
    }
}

/// Whether there is a span, and then the span only if there is.
impl Wire for Option<Span> {
    fn put(&self, writer: &mut Writer<'_>) {
        self.is_some().put(writer);
        if let Some(span) = self {
            span.put(writer);
        }
    }
    fn take(bytes: &mut &[u8]) -> Option<Self> {
        Some(if bool::take(bytes)? { Some(Span::take(bytes)?) } else { None })
    }
}
