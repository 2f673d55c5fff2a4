//! `fleet apply`.
//!
//! Until every node has been watched, each change can be taken back: loads are unconfirmed, and
//! hooks that are to go are only switched off. If this program dies, the nodes undo the loads.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rnshook_client::protocol::Code;
use rnshook_client::{Client, Error, ops};
use serde_json::{Value, json};

use super::declared::{Change, Declared};
use crate::args::{ApplyArgs, Global};
use crate::failure::{self, usage};
use crate::output::{self, Report};
use crate::remote::{each, put_module};

/// One node's part.
struct Rollout {
    name: String,
    client: Option<Client>,
    changes: Vec<Change>,
    /// How many of them have been made.
    made: usize,
    /// Whether the next one may have been made too, since its answer was lost.
    is_unsure: bool,
    result: &'static str,
    error: Option<String>,
}

pub(crate) async fn apply(global: &Global, arguments: &ApplyArgs) -> Result<Report> {
    // A ticket that happens to be in the environment does not make its node one of the fleet.
    let all = match global.ticket {
        Some(_) => global.candidates(true)?,
        None => super::Fleet::open(global)?.targets()?,
    };
    if all.is_empty() {
        return Err(usage("no node is saved; add one with `rns-ctl fleet add NAME TICKET`"));
    }
    let declared = Arc::new(Declared::read(&arguments.file, &all)?);
    let surveyed = each(global.select(all, &global.node)?, |target| {
        let (global, declared) = (global.clone(), declared.clone());
        async move {
            let session = target.connect(&global).await?;
            let client = session.client.clone();
            let mut live = Vec::new();
            for hook in
                client.call(ops::HookList::default()).await?.iter().filter(|hook| !hook.shadow)
            {
                live.push(client.call(input!(ops::HookShow { name: &hook.name })).await?);
            }
            let changes = declared.changes(&target, &live);
            if !changes.is_empty() {
                session.warn_of_cut(format_args!("a change on {}", target.name));
            }
            Ok((client, changes))
        }
    });
    let (mut waiting, mut finished): (Vec<_>, Vec<_>) =
        surveyed.await.into_iter().map(Rollout::new).partition(|node| !node.changes.is_empty());

    if !arguments.dry_run && !waiting.is_empty() {
        output::note(waiting.iter().map(Rollout::describe).collect::<String>());
        let canary = arguments
            .canary
            .as_ref()
            .map_or(Some(0), |name| waiting.iter().position(|node| node.name == *name));
        let canary = waiting.remove(canary.ok_or_else(|| {
            usage("the canary is not among the nodes that can be reached and need a change")
        })?);
        let (mut changed, watch) = (Vec::new(), arguments.watch);
        for (wave, title) in
            [(vec![canary], "the canary"), (std::mem::take(&mut waiting), "the rest")]
        {
            if changed.iter().any(Rollout::has_failed) {
                finished
                    .extend(wave.into_iter().map(|node| Rollout { result: "not tried", ..node }));
            } else if !wave.is_empty() {
                let names: Vec<_> = wave.iter().map(|node| node.name.as_str()).collect();
                output::note(format!(
                    "Changing {title} ({}), and watching for {}",
                    names.join(", "),
                    humantime::format_duration(watch)
                ));
                changed.extend(together(wave, move |node| node.change(watch)).await);
            }
        }
        let keep = !changed.iter().any(Rollout::has_failed);
        finished.extend(together(changed, move |node| node.conclude(keep)).await);
    }

    finished.extend(waiting);
    finished.sort_by(|a, b| a.name.cmp(&b.name));
    let item = |node: &Rollout| json!({ "node": node.name, "result": node.result, "changes": node.changes.iter().map(ToString::to_string).collect::<Value>(), "error": node.error });
    let text = |node: &Rollout| match &node.error {
        Some(error) => format!("{}: {}: {error}\n", node.name, node.result),
        None if node.result == "would change" => node.describe(),
        None => format!("{}: {}\n", node.name, node.result),
    };
    let report = Report::new(
        finished.iter().map(item).collect::<Value>(),
        finished.iter().map(text).collect::<String>(),
    );
    let failed = finished.iter().any(Rollout::has_failed);
    together(finished, |mut node| async {
        if let Some(client) = node.client.take() {
            client.close().await;
        }
        node
    })
    .await;
    Ok(report.failing_if(failed))
}

async fn together<F: Future<Output = Rollout> + Send + 'static>(
    nodes: Vec<Rollout>,
    work: impl Fn(Rollout) -> F,
) -> Vec<Rollout> {
    nodes.into_iter().map(work).collect::<tokio::task::JoinSet<_>>().join_all().await
}

impl Rollout {
    fn new((name, survey): (String, Result<(Client, Vec<Change>)>)) -> Self {
        let node = Self {
            name,
            client: None,
            changes: Vec::new(),
            made: 0,
            is_unsure: false,
            result: "unchanged",
            error: None,
        };
        match survey {
            Ok((client, changes)) => Self {
                result: if changes.is_empty() { "unchanged" } else { "would change" },
                client: Some(client),
                changes,
                ..node
            },
            Err(error) => Self { result: "skipped", error: Some(failure::message(&error)), ..node },
        }
    }

    fn has_failed(&self) -> bool {
        self.error.is_some()
    }

    fn describe(&self) -> String {
        format!(
            "{}:\n{}",
            self.name,
            self.changes
                .iter()
                .map(|change| format!("  {}\n", change.to_string().trim_end()))
                .collect::<String>()
        )
    }

    async fn change(mut self, watch: Duration) -> Self {
        if let Err(error) = self.try_change(watch).await {
            let is_lost = error.downcast_ref().is_some_and(|error| {
                matches!(error, Error::Lost(_) | Error::Timeout(_))
                    || failure::has_code(error, Code::Uncertain)
            });
            self.is_unsure = is_lost && self.made < self.changes.len();
            self.error = Some(failure::message(&error));
        }
        self
    }

    async fn try_change(&mut self, watch: Duration) -> Result<()> {
        let Some(client) = self.client.clone() else { return Ok(()) };
        let before = troubles(&client).await?;
        let undo_after = Some(2 * watch.as_secs() + 300);
        while let Some(change) = self.changes.get(self.made) {
            let name = change.hook();
            match change {
                Change::Load(wanted) | Change::Reload { wanted, .. } => {
                    let (module, mut spec) = (wanted.module.as_ref(), wanted.spec.clone());
                    spec.confirm_within = undo_after;
                    if let Change::Reload { unset, .. } = change {
                        spec.unset.clone_from(unset);
                        put_module(
                            &client,
                            module,
                            spec,
                            |spec| input!(ops::HookReload { name, spec: &spec }),
                            false,
                        )
                        .await?
                    } else {
                        put_module(
                            &client,
                            module,
                            spec,
                            |spec| {
                                input!(ops::HookLoad {
                                    name,
                                    spec: &spec,
                                    disabled: &!wanted.enabled
                                })
                            },
                            false,
                        )
                        .await?
                    }
                }
                Change::Confirm { .. } => ops::HookInfo::default(),
                Change::Switch { on, .. } => switch(&client, name, *on).await?,
                Change::Unload { .. } => switch(&client, name, false).await?,
            };
            self.made += 1;
        }
        let started = Instant::now();
        while let Some(left) = watch.checked_sub(started.elapsed()) {
            tokio::time::sleep(left.min(Duration::from_secs(1))).await;
            // A hook that was faulting already, and is not being changed, says nothing about this change.
            let counts = |name: &String| {
                self.changes.iter().any(|change| change.hook() == name)
                    || before.get(name) == Some(&0)
            };
            if let Some((name, _)) = troubles(&client)
                .await?
                .into_iter()
                .find(|(name, now)| counts(name) && *now > before.get(name).copied().unwrap_or(0))
            {
                bail!("faults rose in `{name}`");
            }
        }
        Ok(())
    }

    async fn conclude(mut self, keep: bool) -> Self {
        let Some(client) = &self.client else { return self };
        self.result = match keep {
            true => "applied",
            false if self.is_unsure => "unfinished",
            false => "rolled back",
        };
        let unsure = self.changes.get(self.made).filter(|_| self.is_unsure);
        let mut stuck = Vec::from_iter(unsure.map(Change::hook));
        for change in self.changes[..self.made].iter().rev() {
            let name = change.hook();
            let done = match (change, keep) {
                (Change::Load(_) | Change::Reload { .. } | Change::Confirm { .. }, true) => {
                    client.call(input!(ops::HookConfirm { name })).await.map(drop)
                }
                (Change::Unload { .. }, true) | (Change::Load(_), false) => {
                    client.call(input!(ops::HookUnload { name })).await.map(drop)
                }
                // What stays unconfirmed is undone by the node.
                (Change::Switch { .. }, true) | (Change::Confirm { .. }, false) => Ok(()),
                (Change::Reload { .. }, false) => {
                    client.call(input!(ops::HookRollback { name })).await.map(drop)
                }
                // It must not be switched on with code that was declared off.
                (Change::Switch { on: false, .. }, false) if stuck.contains(&name) => Ok(()),
                (Change::Switch { was_on, .. } | Change::Unload { was_on, .. }, false) => {
                    switch(client, name, *was_on).await.map(drop)
                }
            };
            if let Err(error) = done {
                stuck.push(name);
                let cause = self.error.take().map(|cause| cause + "; then ").unwrap_or_default();
                (self.result, self.error) =
                    ("unfinished", Some(format!("{cause}`{name}`: {error}")));
            }
        }
        self
    }
}

async fn switch(client: &Client, name: &String, on: bool) -> Result<ops::HookInfo, Error> {
    if on {
        client.call(input!(ops::HookEnable { name })).await
    } else {
        client.call(input!(ops::HookDisable { name })).await
    }
}

/// Each live hook's faults and suspensions.
async fn troubles(client: &Client) -> Result<BTreeMap<String, u64>> {
    let hooks = client.call(ops::HookList::default()).await?;
    Ok(hooks
        .into_iter()
        .filter(|hook| !hook.shadow)
        .map(|hook| (hook.name, hook.faults + hook.suspensions))
        .collect())
}
