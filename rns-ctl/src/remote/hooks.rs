//! The `hook` commands that need a node.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use rnshook_client::ops::{self, HookInfo, HookSpec, Source};
use rnshook_client::protocol::Operation;
use rnshook_fleet::{Target, Upload};
use rnshook_runtime::Module;

use super::hook_views::{show, table};
use crate::args::{Command, ConfirmArgs, Global, HookCommand, LoadArgs, seconds};
use crate::files;
use crate::output::{self, Report};
use crate::target::Session;

/// The module and secrets that a command takes from files. They are read once, however many nodes
/// there are.
pub(super) struct Given {
    upload: Option<Named>,
    secrets: BTreeMap<String, String>,
}

impl Given {
    pub(super) fn of(command: &Command) -> Result<Self> {
        let secrets = match command {
            Command::Hook(HookCommand::Load { how, .. } | HookCommand::Reload { how, .. }) => {
                &how.terms.secret[..]
            }
            Command::Hook(HookCommand::Set { secret, .. }) => secret,
            _ => &[],
        };
        Ok(Self { upload: Named::of(command)?, secrets: files::secrets(secrets)? })
    }

    /// Says which nodes the module is for, so that a hub's members can share one upload.
    pub(super) fn address(&mut self, global: &Global, targets: &[Target]) -> Result<()> {
        if let Some(Named { module: Some(module), upload, source }) = &mut self.upload
            && !source.starts_with("stock:")
        {
            *upload = Some(global.upload(module, targets)?);
        }
        Ok(())
    }

    /// How a letter is to name the module, unless it is a stock hook.
    pub(super) async fn for_letter(&self, target: &Target) -> Option<Source> {
        Some(self.upload.as_ref()?.upload.as_ref()?.for_letter(target).await)
    }
}

/// The module that a load or reload names.
struct Named {
    /// `None` for a stock hook that this build lacks, or a module that is named by its hash. The
    /// node may still have it.
    module: Option<Module>,
    /// `None` for a stock hook.
    upload: Option<Upload>,
    source: String,
}

impl Named {
    fn of(command: &Command) -> Result<Option<Self>> {
        let Command::Hook(
            HookCommand::Load { file: source, .. } | HookCommand::Reload { file: Some(source), .. },
        ) = command
        else {
            return Ok(None);
        };
        let (module, upload) = match source.split_once(':') {
            Some(("stock", _)) => (files::module(source).ok(), None),
            Some(("hash", hash)) if !Path::new(source).is_file() => {
                (None, Some(Upload::by_hash(hash)?))
            }
            _ => (Some(files::module(source)?), None),
        };
        Ok(Some(Self { module, upload, source: source.clone() }))
    }

    fn default_name(&self) -> String {
        if let Some(hash) = self.source.strip_prefix("hash:").filter(|_| self.module.is_none()) {
            return format!("{hash:.8}").to_ascii_lowercase();
        }
        let stem = || {
            Path::new(&self.source)
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .replace(' ', "_")
        };
        self.source.strip_prefix("stock:").map_or_else(stem, Into::into)
    }

    /// Whether the module could drop or change packets. It is assumed to, if that cannot be told.
    fn can_filter(&self, how: &LoadArgs) -> bool {
        self.module.as_ref().is_none_or(|module| crate::onboard::can_filter(module, &how.terms))
    }
}

pub(super) async fn run(
    session: &Session,
    command: &HookCommand,
    Given { upload, secrets }: &Given,
) -> Result<Report> {
    let upload = upload.as_ref();
    let client = &session.client;
    let (info, done) = match command {
        HookCommand::Load { name, how, .. } => {
            let name = name.clone().or(upload.map(Named::default_name)).unwrap_or_default();
            (
                send(session, how, (upload, secrets), |spec| {
                    input!(ops::HookLoad { name: &name, spec: &spec })
                })
                .await?,
                "loaded",
            )
        }
        HookCommand::Reload { name, how, .. } => (
            send(session, how, (upload, secrets), |spec| {
                input!(ops::HookReload { name, spec: &spec })
            })
            .await?,
            "reloaded",
        ),
        HookCommand::Enable { name } => {
            session.warn_of_cut("this hook");
            (client.call(input!(ops::HookEnable { name })).await?, "enabled")
        }
        HookCommand::Disable { name } => {
            (client.call(input!(ops::HookDisable { name })).await?, "disabled")
        }
        HookCommand::Set { name, params, unset, priority, standing, undo, .. } => (
            client
                .call(input!(ops::HookSet {
                    name,
                    params: &params.iter().cloned().collect(),
                    secrets,
                    unset,
                    priority,
                    protect: &standing.protect(),
                    on_failure: &standing.on_failure,
                    confirm_within: &undo.seconds(),
                }))
                .await?,
            "changed",
        ),
        HookCommand::Promote { name, confirm } => (
            client
                .call(input!(ops::HookPromote {
                    name,
                    confirm_within: &confirm_within(session, confirm, true)
                }))
                .await?,
            "promoted",
        ),
        HookCommand::Confirm { name } => {
            (client.call(input!(ops::HookConfirm { name })).await?, "confirmed")
        }
        HookCommand::Rollback { name } => {
            session.warn_of_cut("the earlier version");
            (client.call(input!(ops::HookRollback { name })).await?, "rolled back")
        }
        HookCommand::Unload { name, shadow } => {
            let done = client.call(input!(ops::HookUnload { name, shadow })).await?;
            return Ok(Report::new(
                done,
                format!("unloaded {}{name}", if *shadow { "the shadow of " } else { "" }),
            ));
        }
        HookCommand::Show { name } => {
            let detail = client.call(input!(ops::HookShow { name })).await?;
            return Ok(Report::new(&detail, show(&detail)));
        }
        _ => {
            let hooks = client.call(ops::HookList::default()).await?;
            if hooks.is_empty() && session.prefix.is_none() {
                output::note(
                    "No hook is loaded. `rns-ctl hook stock` lists those that are built in.",
                );
            }
            return Ok(Report::new(&hooks, table(&hooks)));
        }
    };
    if let Some(seconds) = info.confirm_within.filter(|_| session.prefix.is_none()) {
        output::note(format!(
            "This is undone in {} unless you run `rns-ctl hook confirm {}`.",
            output::span(seconds),
            info.name
        ));
    }
    if session.prefix.is_none() && matches!(done, "loaded" | "reloaded" | "changed" | "promoted") {
        if let Some(until) = info.lease_until {
            output::note(format!(
                "It is a lease, and ends with its ticket, by {}.",
                output::time(until)
            ));
        }
        if info.drops_on_failure {
            output::note("While it fails, all that it would have judged is dropped.");
        }
    }
    let shadow = if info.shadow { " as a shadow" } else { "" };
    let points = info.points.join(", ");
    Ok(Report::new(
        &info,
        format!(
            "{done} {}{shadow}: {points}, role {}, module {:.8}",
            info.name, info.role, info.module
        ),
    ))
}

async fn send<O: Operation<Output = HookInfo>>(
    session: &Session,
    how: &LoadArgs,
    (upload, secrets): (Option<&Named>, &BTreeMap<String, String>),
    request: impl Fn(HookSpec) -> O,
) -> Result<HookInfo> {
    let risky = !how.shadow && upload.is_none_or(|upload| upload.can_filter(how));
    let mut spec = input!(HookSpec {
        points: &how.terms.attach.iter().map(ToString::to_string).collect(),
        priority: &how.priority,
        role: &how.terms.role,
        params: &how.terms.set.iter().cloned().collect(),
        limits: &how.terms.limit.iter().cloned().collect(),
        secrets,
        shadow: &how.shadow,
        lease: &how.lease,
        protect: &how.standing.protect(),
        on_failure: &how.standing.on_failure,
        confirm_within: &confirm_within(session, &how.confirm, risky),
    });
    let Some(upload) = upload else { return Ok(session.client.call(request(spec)).await?) };
    if let Some(name) = upload.source.strip_prefix("stock:") {
        spec.module = Some(Source::Stock(name.into()));
    } else if session.is_local
        && Path::new(&upload.source).is_file()
        && !upload.source.starts_with("/dev/")
    {
        spec.path = std::path::absolute(&upload.source)?.to_str().map(Into::into);
    }
    spec.module = spec.module.or(session.mailed_module.clone());
    let Some(sending) = upload.upload.as_ref().filter(|_| spec.module.is_none()) else {
        return Ok(session.client.call(request(spec)).await?);
    };
    // The bar is drawn only on a terminal, and only once bytes are sent.
    let bar = match session.prefix {
        None => ProgressBar::new(upload.module.as_ref().map_or(0, |own| own.wasm().len() as u64)),
        Some(_) => ProgressBar::hidden(),
    };
    bar.set_style(
        ProgressStyle::with_template("{msg:9} {wide_bar} {bytes}/{total_bytes}")
            .unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    let progress = |sent, total| {
        bar.set_position(sent as u64);
        bar.set_message(if sent < total { "uploading" } else { "loading" });
    };
    let answer = sending.send(&session.client, spec, request, progress).await;
    bar.finish_and_clear();
    Ok(answer?)
}

/// The seconds within which a change must be confirmed, if any. Over Reticulum, a risky change gets
/// a deadline unless the caller declines one.
fn confirm_within(session: &Session, confirm: &ConfirmArgs, risky: bool) -> Option<u64> {
    let guarded = session.over_reticulum && risky;
    if risky {
        session.warn_of_cut("this hook");
    }
    confirm
        .confirm_within
        .or((guarded && !confirm.no_confirm).then_some(Duration::from_secs(600)))
        .map(seconds)
}
