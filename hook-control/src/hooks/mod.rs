//! Changing the node's hooks, and keeping the driver in step with the registry.

mod apply;
mod configured;
mod describe;
mod endings;
mod pins;
mod plan;
mod restore;
mod start;

pub(crate) use self::apply::{Step, Swap};
pub(crate) use self::start::Started;
