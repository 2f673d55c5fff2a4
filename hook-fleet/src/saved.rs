//! Nodes that are saved by name.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rnshook_runtime::Name;
use rnshook_ticket::{Ticket, redact};
use serde::{Deserialize, Serialize};

use crate::{Error, Target, files};

/// What operations' paths start with. No node may be named so, or `/NAME/…` would be ambiguous.
pub const SERVICES: &[&str] = &[
    "audit",
    "blackhole",
    "capture",
    "clock",
    "hook",
    "inject",
    "interface",
    "key",
    "logs",
    "map",
    "node",
    "ops",
    "path",
    "peer",
    "session",
    "stats",
    "ticket",
];

/// A file of saved nodes, which need not exist yet. Each method reads it anew, and blocks.
#[derive(Debug, Clone)]
pub struct Fleet {
    file: PathBuf,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Contents {
    nodes: BTreeMap<String, Saved>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    ticket: String,
    /// Which of the ticket's nodes; by default its first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    id: Option<String>,
}

impl Fleet {
    /// The fleet that is saved in `file`.
    pub fn at(file: impl Into<PathBuf>) -> Self {
        Self { file: file.into() }
    }

    /// Its nodes, in the order of their names.
    pub fn targets(&self) -> Result<Vec<Target>, Error> {
        let target = |(name, saved): (String, Saved)| {
            let ticket: Ticket =
                saved.ticket.parse().map_err(|error| Error::SavedTicket(redact(&name), error))?;
            let mut ids = ticket.nodes().iter().map(|node| node.id);
            match ids.find(|id| saved.id.as_ref().is_none_or(|own| *own == id.to_string())) {
                Some(id) => Ok(Target::remote(name, ticket.clone(), id)),
                None => Err(Error::File(format!(
                    "the saved node `{name}` has an id that its ticket does not name"
                ))),
            }
        };
        files::load::<Contents>(&self.file)?.nodes.into_iter().map(target).collect()
    }

    /// Saves a ticket's node, or each of its nodes as `NAME-ID`, and returns the names.
    pub fn add(&self, name: &str, ticket: &Ticket, replace: bool) -> Result<Vec<String>, Error> {
        name.parse::<Name>().map_err(|error| Error::Request(error.to_string()))?;
        if SERVICES.contains(&name) {
            return Err(Error::Request(format!(
                "`{name}` starts the paths of operations; choose another name"
            )));
        }
        if !ticket.is_intact() {
            return Err(Error::AlteredTicket);
        }
        let several = ticket.nodes().len() > 1;
        files::edit(&self.file, |contents: &mut Contents| {
            let mut names = Vec::new();
            for node in ticket.nodes() {
                let name =
                    if several { format!("{name}-{}", node.id.fmt_short()) } else { name.into() };
                let saved =
                    Saved { ticket: ticket.reveal(), id: several.then(|| node.id.to_string()) };
                if contents.nodes.insert(name.clone(), saved).is_some() && !replace {
                    return Err(Error::NameTaken(name));
                }
                names.push(name);
            }
            Ok(names)
        })
    }

    /// Forgets a node.
    pub fn remove(&self, name: &str) -> Result<(), Error> {
        files::edit(&self.file, |contents: &mut Contents| {
            contents.nodes.remove(name).map(drop).ok_or_else(|| {
                Error::File(format!("no node `{name}` is saved; see `rns-ctl fleet list`"))
            })
        })
    }
}
