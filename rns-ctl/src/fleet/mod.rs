//! Saved nodes, and bringing many to one state.

mod apply;
mod declared;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use rnshook_runtime::Name;
use rnshook_ticket::Ticket;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(crate) use self::apply::apply;
use crate::args::Global;
use crate::failure::usage;
use crate::files;
use crate::output::{self, Report};
use crate::target::Target;

/// What operations' paths start with. No node may be named so, or `call /NAME/…` would be ambiguous.
pub(crate) const SERVICES: [&str; 16] = [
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
    "session",
    "stats",
    "ticket",
];

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Fleet {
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
    pub(crate) fn open(global: &Global) -> Result<Self> {
        if file(global).exists() { files::read_yaml(&file(global)) } else { Ok(Self::default()) }
    }

    pub(crate) fn targets(&self) -> Result<Vec<Target>> {
        let target = |(name, saved): (&String, &Saved)| {
            let ticket: Ticket =
                saved.ticket.parse().with_context(|| format!("the saved node `{name}`"))?;
            let node = ticket
                .nodes()
                .iter()
                .find(|node| saved.id.as_ref().is_none_or(|id| *id == node.id.to_string()));
            let id = node
                .ok_or_else(|| {
                    anyhow!("the saved node `{name}` has an id that its ticket does not name")
                })?
                .id;
            Ok(Target { name: name.clone(), remote: Some((ticket, id)) })
        };
        self.nodes.iter().map(target).collect()
    }

    pub(crate) fn add(
        global: &Global,
        name: &str,
        ticket: &Ticket,
        replace: bool,
    ) -> Result<Report> {
        name.parse::<Name>().map_err(usage)?;
        if SERVICES.contains(&name) {
            return Err(usage(format!(
                "`{name}` starts the paths of operations; choose another name"
            )));
        }
        if !ticket.is_intact() {
            return Err(rnshook_client::Error::NotAllowed(
                rnshook_ticket::Refusal::Altered.to_string(),
            )
            .into());
        }
        let several = ticket.nodes().len() > 1;
        Self::edit(global, |fleet| {
            let mut names = Vec::new();
            for node in ticket.nodes() {
                let name =
                    if several { format!("{name}-{}", node.id.fmt_short()) } else { name.into() };
                let saved =
                    Saved { ticket: ticket.reveal(), id: several.then(|| node.id.to_string()) };
                if fleet.nodes.insert(name.clone(), saved).is_some() && !replace {
                    bail!(
                        "a node `{name}` is already saved; give `--replace` to replace its ticket"
                    );
                }
                names.push(name);
            }
            Ok(Report::new(json!({ "saved": names }), format!("saved {}", names.join(", "))))
        })
    }

    pub(crate) fn remove(global: &Global, name: &str) -> Result<Report> {
        Self::edit(global, |fleet| match fleet.nodes.remove(name) {
            Some(_) => Ok(Report::new(json!({ "removed": name }), format!("removed {name}"))),
            None => bail!("no node `{name}` is saved; see `rns-ctl fleet list`"),
        })
    }

    pub(crate) fn list(&self) -> Result<Report> {
        let (mut items, mut rows) = (Vec::<Value>::new(), Vec::new());
        for Target { name, remote } in self.targets()? {
            let Some((ticket, id)) = remote else { continue };
            let terms = ticket.terms_to_narrow();
            let scopes: Vec<_> = terms.scopes.iter().map(|scope| scope.name()).collect();
            items.push(json!({ "name": name, "id": id.to_string(), "scopes": scopes, "expires": terms.expires.as_secs() }));
            rows.push([
                name,
                id.fmt_short().to_string(),
                scopes.join(","),
                terms.expires.to_string(),
            ]);
        }
        Ok(Report::new(items, output::table(["NAME", "ID", "SCOPES", "EXPIRES"], rows)))
    }

    /// Holds a lock on the file's folder, so that two commands at once lose nothing of each other's.
    fn edit(global: &Global, change: impl FnOnce(&mut Self) -> Result<Report>) -> Result<Report> {
        let file = file(global);
        let folder = files::folder_for(&file)
            .and_then(std::fs::File::open)
            .and_then(|folder| folder.lock().map(|()| folder));
        let _turn = folder.with_context(|| format!("cannot write {}", file.display()))?;
        let mut fleet = Self::open(global)?;
        let report = change(&mut fleet)?;
        files::write_private(&file, &serde_saphyr::to_string(&fleet)?)?;
        Ok(report)
    }
}

fn file(global: &Global) -> PathBuf {
    global.fleet.clone().unwrap_or_else(|| files::own("fleet.yaml"))
}
