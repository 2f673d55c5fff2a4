//! Hubs that are saved by name.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rnshook_runtime::Name;
use rnshook_ticket::{HubAddress, PublicKey};
use serde::{Deserialize, Serialize};

use crate::{Error, files};

/// A file of saved hubs, which need not exist yet. Each method reads it anew, and blocks.
#[derive(Debug, Clone)]
pub struct Hubs {
    file: PathBuf,
}

/// A hub that an admin works with.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SavedHub {
    /// What it is called here.
    pub name: String,
    /// Where it is.
    pub address: HubAddress,
    /// Who vouches for its certificate, if no public authority does: `system`, or PEM files.
    pub authorities: Vec<PathBuf>,
    /// Other admins whose invitations are trusted like this admin's own.
    pub fellow_admins: Vec<PublicKey>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Contents {
    hubs: BTreeMap<String, Entry>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    address: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ca: Vec<PathBuf>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    trust: Vec<String>,
}

impl SavedHub {
    /// Makes one.
    pub fn new(name: impl Into<String>, address: HubAddress) -> Self {
        Self { name: name.into(), address, authorities: Vec::new(), fellow_admins: Vec::new() }
    }
}

impl Hubs {
    /// The hubs that are saved in `file`. What is known of their members is kept beside it.
    pub fn at(file: impl Into<PathBuf>) -> Self {
        Self { file: file.into() }
    }

    /// All of them, in the order of their names.
    pub fn list(&self) -> Result<Vec<SavedHub>, Error> {
        let read = |(name, entry): (String, Entry)| {
            let wrong = |why: &str| {
                Error::File(format!("{}, the hub `{name}`: {why}", self.file.display()))
            };
            let key = |text: &String| text.parse().map_err(|_| wrong("`trust` takes public keys"));
            Ok(SavedHub {
                address: entry.address.parse().map_err(wrong)?,
                authorities: entry.ca,
                fellow_admins: entry.trust.iter().map(key).collect::<Result<_, _>>()?,
                name,
            })
        };
        files::load::<Contents>(&self.file)?.hubs.into_iter().map(read).collect()
    }

    /// Saves a hub, in place of any entry with its key.
    pub fn add(&self, hub: &SavedHub) -> Result<(), Error> {
        let name = &hub.name;
        name.parse::<Name>().map_err(|error| Error::Request(error.to_string()))?;
        let entry = Entry {
            address: hub.address.to_string(),
            ca: hub.authorities.clone(),
            trust: hub.fellow_admins.iter().map(ToString::to_string).collect(),
        };
        let is_same = |entry: &Entry| {
            entry.address.parse::<HubAddress>().is_ok_and(|own| own.id() == hub.address.id())
        };
        files::edit(&self.file, |contents: &mut Contents| {
            contents.hubs.retain(|_, entry| !is_same(entry));
            match contents.hubs.insert(name.clone(), entry) {
                None => Ok(()),
                Some(_) => Err(Error::Request(format!(
                    "another hub is saved as `{name}`; give `--name`, or first `hub forget {name}`"
                ))),
            }
        })
    }

    /// Forgets a hub. What it has said of its members is kept, and holds if it is saved again.
    pub fn forget(&self, name: &str) -> Result<(), Error> {
        files::edit(&self.file, |contents: &mut Contents| {
            let unknown = || Error::Request(format!("no hub `{name}` is saved"));
            contents.hubs.remove(name).map(drop).ok_or_else(unknown)
        })
    }

    pub(super) fn members_file(&self, hub: &SavedHub) -> PathBuf {
        self.file.with_file_name("members").join(format!("{}.json", hub.address.id()))
    }
}
