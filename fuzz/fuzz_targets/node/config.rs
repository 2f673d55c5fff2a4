//! The part of the node's `config` that reads Reticulum's settings.

#[path = "../../../hook-node/src/config/common.rs"]
mod common;
#[path = "../../../hook-node/src/config/discovery.rs"]
mod discovery;
#[path = "../../../hook-node/src/config/interfaces.rs"]
mod interfaces;
#[path = "../../../hook-node/src/config/network.rs"]
mod network;
#[path = "../../../hook-node/src/config/problem.rs"]
mod problem;
#[path = "../../../hook-node/src/config/radio.rs"]
mod radio;
#[path = "../../../hook-node/src/config/reader.rs"]
mod reader;
#[path = "../../../hook-node/src/config/reticulum.rs"]
mod reticulum;
#[path = "../../../hook-node/src/config/syntax.rs"]
mod syntax;
#[path = "../../../hook-node/src/config/values.rs"]
mod values;

/// The real one opens whatever file a section names. The target `ticket` covers what it then parses.
mod iroh {
    use super::reader::{Reader, Unusable};

    #[derive(Clone)]
    pub(crate) enum IrohSettings {
        Take {},
    }

    impl IrohSettings {
        pub(super) fn read(_: &mut Reader<'_>, _: &std::path::Path) -> Result<Self, Unusable> {
            Ok(Self::Take {})
        }
    }
}

pub(crate) use self::interfaces::{InterfaceSettings, Kind};
use self::problem::Problem;
pub(crate) use self::radio::*;

/// The interfaces, and the warnings or the error.
pub(crate) fn read(text: &str) -> (Vec<InterfaceSettings>, Vec<String>) {
    let mut notes = Vec::new();
    let read = syntax::parse(text).and_then(|root| {
        let root = root.interpolate(&[])?;
        let reticulum = reticulum::Reticulum::read(&root, "/".as_ref(), &mut notes)?;
        interfaces::read(&root, &reticulum, "/".as_ref(), &mut notes)
    });
    let interfaces = read.map_err(|problem| notes.push(problem)).unwrap_or_default();
    (interfaces, notes.iter().map(ToString::to_string).collect())
}
