//! One node's part in a rollout.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant};

use rnshook_client::ops::{self, HookDetail, HookInfo, HookSpec};
use rnshook_client::protocol::{Code, Operation};
use rnshook_client::{Client, Error, make};

use crate::declared::{Change, Wanted};
use crate::{Connection, Connector, Declared, Target};

/// What is to change on one node, and how that went.
#[derive(Debug)]
pub struct Part {
    node: String,
    connection: Option<Connection>,
    changes: Vec<Change>,
    /// How many of them have been made.
    made: usize,
    /// Whether the next one may have been made too, since its answer was lost.
    is_unsure: bool,
    outcome: Outcome,
    error: Option<String>,
}

/// Where a rollout has left a node. As text it is lower-case words, such as `would change`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It is as declared already.
    Unchanged,
    /// It differs, and nothing has been done yet.
    WouldChange,
    /// It could not be asked at the start.
    Skipped,
    /// It was changed.
    Applied,
    /// It is as it was, because of this node or another.
    RolledBack,
    /// The canary failed.
    NotTried,
    /// The answer to a change was lost, or confirming or putting back failed.
    Unfinished,
}

impl Part {
    /// The node's name.
    pub fn node(&self) -> &str {
        &self.node
    }

    /// How it stands.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// A line for each change: `+` loads a hook, `~` changes one and `-` unloads one.
    pub fn changes(&self) -> Vec<String> {
        self.changes.iter().map(ToString::to_string).collect()
    }

    /// What went wrong on this node.
    pub fn error(&self) -> Option<&str> {
        self.error.as_deref()
    }

    /// Whether the node is reached across the mesh, so that a hook can cut the connection.
    pub fn is_over_reticulum(&self) -> bool {
        self.connection.as_ref().is_some_and(|connection| connection.over_reticulum)
    }

    pub(crate) async fn survey(target: &Target, declared: &Declared, by: &dyn Connector) -> Self {
        let surveyed = async {
            let connection = by.connect(target).await.map_err(|failure| failure.message)?;
            let live = live_hooks(&connection.client).await.map_err(|error| error.to_string())?;
            Ok::<_, String>((connection, declared.changes(target, &live)))
        };
        let (connection, changes, error) = match surveyed.await {
            Ok((connection, changes)) => (Some(connection), changes, None),
            Err(error) => (None, Vec::new(), Some(error)),
        };
        let outcome = match (&error, changes.is_empty()) {
            (Some(_), _) => Outcome::Skipped,
            (None, true) => Outcome::Unchanged,
            (None, false) => Outcome::WouldChange,
        };
        let node = target.name().into();
        Self { node, connection, changes, made: 0, is_unsure: false, outcome, error }
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.error.is_some()
    }

    pub(crate) fn leave_untried(self) -> Self {
        Self { outcome: Outcome::NotTried, ..self }
    }

    /// Makes the changes, and watches the node for faults.
    pub(crate) async fn change(mut self, watch: Duration) -> Self {
        let Some(client) = self.client() else { return self };
        self.error = match self.try_change(&client, watch).await {
            Ok(None) => None,
            Ok(Some(hook)) => Some(format!("faults rose in `{hook}`")),
            Err(error) => Some(error.to_string()),
        };
        self
    }

    /// Keeps the changes that were made, or takes them back.
    pub(crate) async fn conclude(mut self, keep: bool) -> Self {
        let Some(client) = self.client() else { return self };
        self.outcome = match keep {
            true => Outcome::Applied,
            false if self.is_unsure => Outcome::Unfinished,
            false => Outcome::RolledBack,
        };
        let unsure = self.changes.get(self.made).filter(|_| self.is_unsure);
        let mut stuck = Vec::from_iter(unsure.map(Change::hook));
        for change in self.changes[..self.made].iter().rev() {
            let hook = change.hook();
            let name = hook.clone();
            let done = match (change, keep) {
                (Change::Load(_) | Change::Reload { .. } | Change::Confirm { .. }, true) => {
                    client.call(make!(ops::HookConfirm { name })).await.map(drop)
                }
                (Change::Unload { .. }, true) | (Change::Load(_), false) => {
                    client.call(make!(ops::HookUnload { name })).await.map(drop)
                }
                // What stays unconfirmed is undone by the node.
                (Change::Switch { .. }, true) | (Change::Confirm { .. }, false) => Ok(()),
                (Change::Reload { .. }, false) => {
                    client.call(make!(ops::HookRollback { name })).await.map(drop)
                }
                // Undoing the hook's reload failed or is uncertain, so it may still have code that
                // was declared off. Leave it switched off.
                (Change::Switch { on: false, .. }, false) if stuck.contains(&hook) => Ok(()),
                (Change::Switch { was_on, .. } | Change::Unload { was_on, .. }, false) => {
                    switch(&client, name, *was_on).await.map(drop)
                }
            };
            if let Err(error) = done {
                stuck.push(hook);
                let cause = self.error.take().map(|cause| cause + "; then ").unwrap_or_default();
                self.outcome = Outcome::Unfinished;
                self.error = Some(format!("{cause}`{hook}`: {error}"));
            }
        }
        self
    }

    pub(crate) async fn close(self) {
        if let Some(connection) = self.connection {
            connection.client.close().await;
        }
    }

    fn client(&self) -> Option<Client> {
        self.connection.as_ref().map(|connection| connection.client.clone())
    }

    /// Returns the hook in which faults rose, if they did.
    async fn try_change(
        &mut self,
        client: &Client,
        watch: Duration,
    ) -> Result<Option<String>, Error> {
        let before = troubles(client).await?;
        while let Some(change) = self.changes.get(self.made) {
            let made = make(client, change, 2 * watch.as_secs() + 300).await;
            self.is_unsure = made.as_ref().is_err_and(may_have_taken_effect);
            made?;
            self.made += 1;
        }
        // A hook that was faulting already, and is not being changed, says nothing about this
        // change.
        let counts = |name: &String| {
            self.changes.iter().any(|change| change.hook() == name) || before.get(name) == Some(&0)
        };
        let rose = |(name, now): &(String, u64)| {
            counts(name) && *now > before.get(name).copied().unwrap_or(0)
        };
        let started = Instant::now();
        while let Some(left) = watch.checked_sub(started.elapsed()) {
            tokio::time::sleep(left.min(Duration::from_secs(1))).await;
            if let Some((name, _)) = troubles(client).await?.into_iter().find(rose) {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unchanged => "unchanged",
            Self::WouldChange => "would change",
            Self::Skipped => "skipped",
            Self::Applied => "applied",
            Self::RolledBack => "rolled back",
            Self::NotTried => "not tried",
            Self::Unfinished => "unfinished",
        })
    }
}

async fn live_hooks(client: &Client) -> Result<Vec<HookDetail>, Error> {
    let mut live = Vec::new();
    for hook in client.call(ops::HookList::default()).await? {
        if !hook.shadow {
            live.push(client.call(make!(ops::HookShow { name: hook.name })).await?);
        }
    }
    Ok(live)
}

/// Makes one change. The node undoes a load or reload after `undo_after` seconds.
async fn make(client: &Client, change: &Change, undo_after: u64) -> Result<(), Error> {
    let name = || change.hook().clone();
    let spec = |wanted: &Wanted| {
        let mut spec = wanted.spec.clone();
        spec.confirm_within = Some(undo_after);
        spec
    };
    match change {
        Change::Load(wanted) => {
            let disabled = !wanted.enabled;
            let load = |spec| make!(ops::HookLoad { name: name(), spec, disabled });
            put(client, wanted, spec(wanted), load).await?;
        }
        Change::Reload { wanted, unset, .. } => {
            let mut spec = spec(wanted);
            spec.unset.clone_from(unset);
            let reload = |spec| make!(ops::HookReload { name: name(), spec });
            put(client, wanted, spec, reload).await?;
        }
        Change::Confirm { .. } => {}
        Change::Switch { on, .. } => drop(switch(client, name(), *on).await?),
        Change::Unload { .. } => drop(switch(client, name(), false).await?),
    }
    Ok(())
}

async fn put<O: Operation>(
    client: &Client,
    wanted: &Wanted,
    spec: HookSpec,
    request: impl Fn(HookSpec) -> O,
) -> Result<O::Output, Error> {
    match &wanted.module {
        Some(module) => module.send(client, spec, request, |_, _| {}).await,
        None => client.call(request(spec)).await,
    }
}

async fn switch(client: &Client, name: String, on: bool) -> Result<HookInfo, Error> {
    if on {
        client.call(make!(ops::HookEnable { name })).await
    } else {
        client.call(make!(ops::HookDisable { name })).await
    }
}

fn may_have_taken_effect(error: &Error) -> bool {
    matches!(error, Error::Lost(_) | Error::Timeout(_))
        || matches!(error, Error::Failed(failure) if failure.code == Code::Uncertain)
}

/// Each live hook's faults and suspensions.
async fn troubles(client: &Client) -> Result<BTreeMap<String, u64>, Error> {
    let hooks = client.call(ops::HookList::default()).await?;
    Ok(hooks
        .into_iter()
        .filter(|hook| !hook.shadow)
        .map(|hook| (hook.name, hook.faults + hook.suspensions))
        .collect())
}
