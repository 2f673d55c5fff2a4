//! The structures that cross the boundary. All are little-endian and have no hidden padding.
//!
//! A context is one of these headers followed by its variable data. Offsets in a context count
//! from the start of the header. Later releases may add fields at the end, so a hook must follow
//! the offsets and never assume where the data starts.

/// Describes one structure, for generating and checking SDKs in other languages.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Layout {
    /// The structure's name.
    pub name: &'static str,
    /// Its size in bytes.
    pub size: usize,
    /// Its fields in order, padding included.
    pub fields: &'static [Field],
}

/// Describes one field of a [`Layout`].
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Field {
    /// The field's name. Padding starts with `_`.
    pub name: &'static str,
    /// Where it starts.
    pub offset: usize,
    /// Its size in bytes.
    pub size: usize,
    /// Whether it is a run of bytes rather than a number.
    pub is_bytes: bool,
    /// Whether it is a number that can be negative.
    pub is_signed: bool,
    /// What it holds.
    pub doc: &'static str,
}

trait Plain {
    const ZERO: Self;
    const IS_BYTES: bool = false;
    const IS_SIGNED: bool = false;
    fn put(self, out: &mut [u8]);
}

macro_rules! plain_numbers {
    ($($number:ty),*) => {$(
        impl Plain for $number {
            const ZERO: Self = 0;
            const IS_SIGNED: bool = Self::MIN != 0;
            #[inline(always)]
            fn put(self, out: &mut [u8]) {
                out.copy_from_slice(&self.to_le_bytes());
            }
        }
    )*};
}
plain_numbers!(u8, u16, u32, u64, i16);

impl<const N: usize> Plain for [u8; N] {
    const ZERO: Self = [0; N];
    const IS_BYTES: bool = true;
    #[inline(always)]
    fn put(self, out: &mut [u8]) {
        out.copy_from_slice(&self);
    }
}

macro_rules! layouts {
    ($($(#[$attr:meta])* struct $name:ident { $($(#[doc = $doc:literal])* $vis:vis $field:ident: $ty:ty,)* })*) => {
        $(
            $(#[$attr])*
            #[derive(Debug, Clone, Copy)]
            #[non_exhaustive]
            pub struct $name { $($(#[doc = $doc])* $vis $field: $ty,)* }

            impl $name {
                /// The size in bytes.
                pub const SIZE: usize = size_of::<Self>();
                /// All fields zero.
                pub const ZERO: Self = Self { $($field: <$ty>::ZERO,)* };

                /// Writes the structure as a guest reads it.
                ///
                /// # Panics
                /// If `out` is shorter than [`Self::SIZE`].
                #[inline(always)]
                pub fn write(&self, out: &mut [u8]) {
                    let out = &mut out[..Self::SIZE];
                    $({ self.$field }.put(&mut out[core::mem::offset_of!(Self, $field)..][..size_of::<$ty>()]);)*
                }
            }

            const _: () = assert!($name::SIZE == 0 $(+ size_of::<$ty>())*, "hidden padding");
        )*

        /// Every structure of this module.
        pub const ALL: &[Layout] = &[$(Layout {
            name: stringify!($name),
            size: $name::SIZE,
            fields: &[$(Field {
                name: stringify!($field),
                offset: core::mem::offset_of!($name, $field),
                size: size_of::<$ty>(),
                is_bytes: <$ty>::IS_BYTES,
                is_signed: <$ty>::IS_SIGNED,
                doc: concat!($($doc),*),
            }),*],
        }),*];
    };
}

/// The value of [`PacketContext::action`] for a packet that is coming in.
pub const NO_ACTION: u8 = 255;

layouts! {
    /// The context of the points that carry a packet.
    #[repr(C)]
    struct PacketContext {
        /// Always 0.
        pub context_type: u32,
        /// The packet's first byte.
        pub flags: u8,
        /// The hop count as it is on the wire.
        pub hops: u8,
        _pad0: [u8; 2],
        /// The destination, or the link id.
        pub destination_hash: [u8; 16],
        /// The packet's context byte.
        pub context: u8,
        _pad1: [u8; 3],
        /// Reticulum's hash of the whole packet.
        pub packet_hash: [u8; 32],
        /// How strongly a radio heard it, in dBm; 0 if it did not just come from one.
        pub rssi: i16,
        /// Its signal-to-noise ratio in hundredths of a dB, if `rssi` is not 0.
        pub snr: i16,
        /// The interface it came in or goes out on; 0 for a broadcast.
        pub interface_id: u64,
        /// Where the packet's bytes start.
        pub data_offset: u32,
        /// How many of its bytes are in the arena.
        pub data_len: u32,
        /// The number of the point.
        pub point: u32,
        /// Its true length; more than `data_len` if it was cut.
        pub frame_len: u32,
        /// Where the payload starts within the packet's bytes.
        pub payload_offset: u32,
        /// 0 data, 1 announce, 2 link request, 3 proof.
        pub packet_type: u8,
        /// 0 single, 1 group, 2 plain, 3 link.
        pub destination_type: u8,
        /// The tag of the action being dispatched; 255 at ingress.
        pub action: u8,
        _pad3: u8,
    }

    /// The context of the interface points.
    #[repr(C)]
    struct InterfaceContext {
        /// Always 1.
        pub context_type: u32,
        _pad0: [u8; 4],
        /// The interface.
        pub interface_id: u64,
        /// The number of the point.
        pub point: u32,
        _pad1: [u8; 4],
    }

    /// The context of `Tick`.
    #[repr(C)]
    struct TickContext {
        /// Always 2.
        pub context_type: u32,
        /// The number of the point.
        pub point: u32,
        /// 1 for a trigger, 0 for the node's own tick.
        pub triggered: u32,
        /// Where the trigger's payload starts.
        pub payload_offset: u32,
        /// The payload's length.
        pub payload_len: u32,
        /// Where the label of the caller's ticket starts.
        pub label_offset: u32,
        /// The label's length.
        pub label_len: u32,
        _pad0: [u8; 4],
    }

    /// The context of the announce and path points.
    #[repr(C)]
    struct AnnounceContext {
        /// Always 3.
        pub context_type: u32,
        /// Hops from this node to the destination.
        pub hops: u8,
        _pad0: [u8; 3],
        /// The destination.
        pub destination_hash: [u8; 16],
        /// The interface; 0 if there is no single one.
        pub interface_id: u64,
        /// The number of the point.
        pub point: u32,
        /// 1 if the fields below are filled in, which they are at `AnnounceReceived`.
        pub verified: u32,
        /// The hash of the identity that signed the announce.
        pub identity_hash: [u8; 16],
        /// The hash of the application name and aspects.
        pub name_hash: [u8; 10],
        _pad1: [u8; 6],
        /// The identity's encryption key, then its signing key.
        pub public_key: [u8; 64],
        /// Where the app data starts.
        pub app_data_offset: u32,
        /// The app data's length.
        pub app_data_len: u32,
    }

    /// The context of the link points.
    #[repr(C)]
    struct LinkContext {
        /// Always 4.
        pub context_type: u32,
        _pad0: [u8; 4],
        /// The link.
        pub link_id: [u8; 16],
        /// The interface towards the side that asked for the link; 0 if unknown.
        pub interface_id: u64,
        /// The number of the point.
        pub point: u32,
        _pad1: [u8; 4],
        /// The destination that the link was asked of; zeros if unknown.
        pub destination_hash: [u8; 16],
    }

    /// The context of `PeerConnecting` and the backbone peer points.
    #[repr(C, packed)]
    struct BackbonePeerContext {
        /// Always 5.
        pub context_type: u32,
        /// 4 or 6.
        pub peer_ip_family: u8,
        /// The peer's port.
        pub peer_port: u16,
        /// 1 if the peer sent anything.
        pub had_received_data: u8,
        /// The listener.
        pub server_interface_id: u64,
        /// The peer's own interface; 0 if it has none.
        pub peer_interface_id: u64,
        /// How long it was connected.
        pub connected_for_secs: u64,
        /// The level of its penalty.
        pub penalty_level: u8,
        _pad0: [u8; 7],
        /// How long its address is barred.
        pub blacklist_for_secs: u64,
        /// Its address; IPv4 takes the first four bytes.
        pub peer_ip: [u8; 16],
        /// The number of the point.
        pub point: u32,
        _pad1: [u8; 4],
    }

    /// What a hook may return a pointer to. Its offsets are addresses in the module's memory.
    #[repr(C)]
    struct HookResult {
        /// The verdict's number.
        pub verdict: u32,
        /// Where the replacement packet is.
        pub modified_data_offset: u32,
        /// Its length; 0 for none.
        pub modified_data_len: u32,
        /// Where encoded actions lie, one directly after another.
        pub inject_actions_offset: u32,
        /// How many there are.
        pub inject_actions_count: u32,
        /// Where a log line is.
        pub log_offset: u32,
        /// Its length; 0 for none.
        pub log_len: u32,
    }
}
