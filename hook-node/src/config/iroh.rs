//! The settings of `IrohInterface`.

use std::path::Path;
use std::time::Duration;

use rnshook_control::GroupSettings;
use rnshook_ticket::{Refusal, Scope, Ticket};

use super::reader::{Reader, Unusable};
use super::values::resolve;

#[derive(Clone)]
pub(crate) enum IrohSettings {
    /// It calls the node of this ticket.
    Call(Box<Ticket>),
    /// It accepts connections from nodes that have a ticket.
    Take {
        most_peers: Option<u64>,
    },
    Group(GroupSettings),
}

impl IrohSettings {
    /// The settings for calling the node of a ticket. Errors never quote the ticket, as it is
    /// secret.
    pub(crate) fn calling(text: &str) -> Result<Self, String> {
        let ticket: Ticket = text.parse().map_err(|error| format!("{error}"))?;
        if !ticket.is_intact() {
            Err(Refusal::Altered.to_string())
        } else if !ticket.grants().iter().all(|grant| grant.terms().allows(Scope::Peer)) {
            Err(Refusal::Scope(Scope::Peer).to_string())
        } else {
            Ok(Self::Call(ticket.into()))
        }
    }

    pub(super) fn read(read: &mut Reader<'_>, folder: &Path) -> Result<Self, Unusable> {
        match (secret(read, "ticket", folder)?, secret(read, "group", folder)?) {
            (Some(_), Some(_)) => Err("it takes a `ticket` or a `group`, and not both".into()),
            (Some(ticket), None) => Self::calling(&ticket).map_err(Unusable::Obstacle),
            (None, Some(secret)) => {
                group(read, GroupSettings::new(secret.parse()?)).map(Self::Group)
            }
            (None, None) => Ok(Self::Take { most_peers: read.at_least("max_connections", 1)? }),
        }
    }
}

fn group(read: &mut Reader<'_>, mut group: GroupSettings) -> Result<GroupSettings, Unusable> {
    for (key, least, value) in [
        ("calls", 0, &mut group.calls),
        ("max_connections", 0, &mut group.callers),
        ("max_per_subnet", 1, &mut group.per_subnet),
    ] {
        match read.at_least(key, least)? {
            Some(given @ ..=MOST_PEERS) => *value = given as usize,
            Some(_) => {
                return Err(Unusable::Obstacle(format!("`{key}` may be at most {MOST_PEERS}")));
            }
            None => {}
        }
    }
    group.least_age = read.at_least("min_age", 0)?.map_or(group.least_age, Duration::from_secs);
    group.work = match read.at_least("work_bits", 0)? {
        Some(29..) => return Err("`work_bits` above 28 takes too long".into()),
        bits => bits.unwrap_or(0) as u32,
    };
    group.is_root = read.boolean("root")?;
    group.shares_modules = read.boolean("share_modules")?.unwrap_or(true);
    Ok(group)
}

/// A setting's text. For `@FILE`, the file's lines joined, without those that start with `#`.
fn secret(
    read: &mut Reader<'_>,
    key: &'static str,
    folder: &Path,
) -> Result<Option<String>, Unusable> {
    let text = read.text(key)?;
    let Some(path) = text.as_deref().and_then(|text| text.strip_prefix('@')) else {
        return Ok(text);
    };
    let path = resolve(path, folder);
    let unreadable = |why: String| {
        Unusable::Obstacle(rnshook_ticket::redact(&format!("its `{key}` cannot be read: {why}")))
    };
    let bytes =
        super::read(&path).map_err(|error| unreadable(format!("{}: {error}", path.display())))?;
    let text = super::text_of(&bytes, &path).map_err(|error| unreadable(error.to_string()))?;
    let lines = text.split(['\n', '\r']).filter(|line| !line.trim_start().starts_with('#'));
    Ok(Some(lines.collect::<String>().trim_end_matches('\u{1a}').into()))
}

const MOST_PEERS: u64 = 256;
