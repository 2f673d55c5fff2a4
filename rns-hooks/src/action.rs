//! Decides whether an action is safe to hand to a driver.

use rnshook_abi::{Header, PacketType};

use crate::{Action, Engine};

/// Why an action was refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ActionError {
    /// The bytes do not encode an action.
    #[error("the action's encoding is cut short or has an unknown tag")]
    Malformed,
    /// It names an interface that the node does not have.
    #[error("there is no interface {0}")]
    UnknownInterface(u64),
    /// Its bytes are not a packet of the kind it needs.
    #[error("the bytes are not {0}")]
    NotAPacket(&'static str),
    /// Its bytes are more than the interface carries.
    #[error("{len} bytes are more than the limit of {max} here")]
    TooLong {
        /// The length given.
        len: usize,
        /// The limit.
        max: usize,
    },
}

/// Reticulum's base MTU, which every interface carries.
pub(crate) const BASE_MTU: usize = 500;

pub(crate) fn check(action: &Action, engine: &dyn Engine) -> Result<(), ActionError> {
    let mtu = |id: &u64| engine.interface_mtu(*id).ok_or(ActionError::UnknownInterface(*id));
    match action {
        Action::SendOnInterface { interface, packet }
        | Action::DeliverLocal { interface, packet, .. } => check_packet(packet, mtu(interface)?),
        Action::BroadcastOnAllInterfaces { packet, exclude }
        | Action::ForwardToLocalClients { packet, exclude }
        | Action::ForwardPlainBroadcast { packet, exclude, .. } => {
            exclude.as_ref().map(mtu).transpose()?;
            check_packet(packet, BASE_MTU)
        }
        Action::AnnounceReceived { interface, app_data, .. } => {
            mtu(interface)?;
            check_len(app_data.as_ref().map_or(0, Vec::len), BASE_MTU)
        }
        Action::PathUpdated { interface, .. } | Action::TunnelEstablished { interface, .. } => {
            mtu(interface).map(drop)
        }
        Action::CacheAnnounce { packet, .. } => match Header::parse(packet) {
            Some(header) if header.packet_type() == PacketType::Announce => {
                check_len(packet.len(), BASE_MTU)
            }
            _ => Err(ActionError::NotAPacket("an announce")),
        },
        Action::TunnelSynthesize { data, .. } if data.is_empty() => {
            Err(ActionError::NotAPacket("a payload, being empty"))
        }
        Action::TunnelSynthesize { interface, data, .. } => {
            mtu(interface)?;
            check_len(data.len(), BASE_MTU - SHORT_HEADER)
        }
        _ => Err(ActionError::Malformed),
    }
}

pub(crate) fn check_packet(packet: &[u8], max: usize) -> Result<(), ActionError> {
    check_len(packet.len(), max)?;
    Header::parse(packet).map(drop).ok_or(ActionError::NotAPacket(
        "a Reticulum packet (flags, hops below 128, destination, context and a payload)",
    ))
}

pub(crate) fn check_len(len: usize, max: usize) -> Result<(), ActionError> {
    if len <= max { Ok(()) } else { Err(ActionError::TooLong { len, max }) }
}

const SHORT_HEADER: usize = 19;
