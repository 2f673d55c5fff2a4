//! Interface discovery: announces that say how to connect to an interface.

mod announcer;
mod connector;
mod entry;
mod listener;
mod record;

pub(super) use self::connector::PREFIX;
pub(super) use self::entry::{Entry, Freshness};
pub(super) use self::listener::Discoveries;

const DESTINATION: &str = "rnstransport.discovery.interface";
