use core::fmt;

/// Which layout a context has. It is the first field of each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
#[non_exhaustive]
pub enum ContextKind {
    /// [`PacketContext`](crate::layout::PacketContext)
    Packet = 0,
    /// [`InterfaceContext`](crate::layout::InterfaceContext)
    Interface = 1,
    /// [`TickContext`](crate::layout::TickContext)
    Tick = 2,
    /// [`AnnounceContext`](crate::layout::AnnounceContext)
    Announce = 3,
    /// [`LinkContext`](crate::layout::LinkContext)
    Link = 4,
    /// [`BackbonePeerContext`](crate::layout::BackbonePeerContext)
    BackbonePeer = 5,
}

const OBSERVES: u8 = 0;
const DROPS: u8 = 1;
const MODIFIES: u8 = 2;

macro_rules! points {
    ($($(#[$doc:meta])* $number:literal $name:ident $export:ident $kind:ident $power:ident;)*) => {
        /// A place in the node's pipeline where hooks attach.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u32)]
        #[non_exhaustive]
        pub enum Point {
            $($(#[$doc])* $name = $number,)*
        }

        impl Point {
            /// Every point, in the order of its number.
            pub const ALL: &'static [Self] = &[$(Self::$name),*];

            /// Its name on the command line and in configs.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$name => stringify!($name),)* }
            }

            /// The function a module exports to serve it.
            pub const fn export(self) -> &'static str {
                match self { $(Self::$name => stringify!($export),)* }
            }

            /// The layout of its context.
            pub const fn context(self) -> ContextKind {
                match self { $(Self::$name => ContextKind::$kind,)* }
            }

            const fn power(self) -> u8 {
                match self { $(Self::$name => $power,)* }
            }
        }
    };
}

points! {
    /// A frame arrived and passed the access code and the duplicate filter.
    0 PreIngress on_pre_ingress Packet MODIFIES;
    /// A send, broadcast, local delivery or tunnel synthesis is about to happen.
    1 PreDispatch on_pre_dispatch Packet MODIFIES;
    /// An announce with a valid signature arrived. The path table has not changed yet.
    2 AnnounceReceived on_announce_received Announce DROPS;
    /// The path table changed.
    3 PathUpdated on_path_updated Announce OBSERVES;
    /// An announce is about to be passed on, or sent in answer to a path request.
    4 AnnounceRetransmit on_announce_retransmit Announce DROPS;
    /// A link request arrived, for this node or through it.
    5 LinkRequestReceived on_link_request_received Link DROPS;
    /// A link came up.
    6 LinkEstablished on_link_established Link OBSERVES;
    /// A link ended.
    7 LinkClosed on_link_closed Link OBSERVES;
    /// An interface came up, or a peer connected to a listener.
    8 InterfaceUp on_interface_up Interface OBSERVES;
    /// An interface went down, or a listener's peer left.
    9 InterfaceDown on_interface_down Interface OBSERVES;
    /// An operator reloaded, enabled or disabled an interface.
    10 InterfaceConfigChanged on_interface_config_changed Interface OBSERVES;
    /// A peer connected to a backbone listener.
    11 BackbonePeerConnected on_backbone_peer_connected BackbonePeer OBSERVES;
    /// A backbone peer left.
    12 BackbonePeerDisconnected on_backbone_peer_disconnected BackbonePeer OBSERVES;
    /// A backbone peer was cut off for sending nothing.
    13 BackbonePeerIdleTimeout on_backbone_peer_idle_timeout BackbonePeer OBSERVES;
    /// A backbone peer was cut off for not reading.
    14 BackbonePeerWriteStall on_backbone_peer_write_stall BackbonePeer OBSERVES;
    /// A backbone peer's address was barred for a time.
    15 BackbonePeerPenalty on_backbone_peer_penalty BackbonePeer OBSERVES;
    /// A packet is about to be sent on one interface.
    16 SendOnInterface on_send_on_interface Packet MODIFIES;
    /// A packet is about to be sent on every interface.
    17 BroadcastOnAllInterfaces on_broadcast_on_all_interfaces Packet MODIFIES;
    /// A packet is about to be delivered to the node itself.
    18 DeliverLocal on_deliver_local Packet MODIFIES;
    /// The node is about to ask a peer for a tunnel.
    19 TunnelSynthesize on_tunnel_synthesize Packet DROPS;
    /// A second passed, or someone triggered the hook.
    20 Tick on_tick Tick OBSERVES;
    /// A packet passed `PreIngress` and is about to enter the transport engine.
    21 PostIngress on_post_ingress Packet MODIFIES;
    /// An action that passed `PreDispatch` went out.
    22 PostDispatch on_post_dispatch Packet OBSERVES;
    /// A packet is about to leave on an interface; once for each interface of a broadcast.
    23 PreEgress on_pre_egress Packet MODIFIES;
    /// A peer with an IP address is about to be taken by a listener. It has no interface yet.
    24 PeerConnecting on_peer_connecting BackbonePeer DROPS;
}

impl Point {
    /// The point with this name, whatever its case and with or without `_` and `-`.
    pub fn from_name(name: &str) -> Option<Self> {
        let letters = || name.bytes().filter(|byte| !matches!(byte, b'_' | b'-'));
        Self::ALL.iter().copied().find(|point| {
            let own = point.name().bytes().map(|byte| byte.to_ascii_lowercase());
            own.eq(letters().map(|byte| byte.to_ascii_lowercase()))
        })
    }

    /// The point with this number.
    pub fn from_u32(number: u32) -> Option<Self> {
        Self::ALL.get(number as usize).copied()
    }

    /// Whether [`Verdict::Drop`](crate::Verdict::Drop) has an effect here.
    pub const fn can_drop(self) -> bool {
        self.power() >= DROPS
    }

    /// Whether [`Verdict::Modify`](crate::Verdict::Modify) has an effect here.
    pub const fn can_modify(self) -> bool {
        self.power() >= MODIFIES
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_is_found_by_its_number_and_by_any_spelling_of_its_name() {
        for (number, point) in Point::ALL.iter().enumerate() {
            assert_eq!(*point as usize, number);
            assert_eq!(Point::from_name(point.name()), Some(*point));
            assert_eq!(Point::from_name(&point.export()[3..]), Some(*point));
        }
        assert_eq!(Point::from_name("PreIngres"), None);
    }
}
