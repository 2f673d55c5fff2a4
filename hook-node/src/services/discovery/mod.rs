//! Interface discovery: announces that say how to connect to an interface.

mod announcer;
mod record;

const DESTINATION: &str = "rnstransport.discovery.interface";
