//! `hub`, and `--queue`.

mod mail;
mod members;

use std::sync::Arc;

use anyhow::{Context, Result};
use rnshook_fleet::hubs::{Admin, Hubs, SavedHub};
use rnshook_fleet::{Target, Upload};
use rnshook_runtime::Module;
use rnshook_ticket::{HubAddress, PublicKey};
use serde_json::{Value, json};

pub(crate) use self::mail::post;
use crate::args::{Global, HubCommand};
use crate::failure::usage;
use crate::files;
use crate::output::{self, Report};

pub(crate) async fn run(global: &Global, command: &HubCommand) -> Result<Report> {
    match command {
        HubCommand::Add { address, name, trust } => {
            add(global, address, name.as_deref(), trust).await
        }
        HubCommand::Forget { name } => {
            global.hubs().forget(name)?;
            Ok(Report::new(json!({ "forgotten": name }), format!("forgot {name}")))
        }
        HubCommand::Invite { name, expires } => members::invite(global, name, *expires).await,
        HubCommand::List => members::list(global).await,
        HubCommand::Remove { name } => members::remove(global, name).await,
        HubCommand::Watch { count } => members::watch(global, *count).await,
        HubCommand::Mail { id } => mail::show(global, id.as_deref()).await,
        HubCommand::Withdraw { id } => mail::withdraw(global, id).await,
        HubCommand::Push { file } => push(global, file).await,
    }
}

/// `call`, for one of a hub's own operations.
pub(crate) async fn call(global: &Global, path: &str, input: Value) -> Result<Report> {
    let admin = global.required_admin()?;
    let mut items = admin.client(the_hub(&admin)?).await?.call_json(path, input).await?;
    while let Some(item) = items.next().await? {
        if items.is_over() {
            return Ok(Report::new(&item, output::json(&item, true)));
        }
        tokio::task::block_in_place(|| output::line(output::json(&item, false)))?;
    }
    Ok(Report::printed())
}

impl Global {
    pub(crate) fn hubs(&self) -> Hubs {
        Hubs::at(self.fleet_file().with_file_name("hubs.yaml"))
    }

    /// The admin's access to the saved hubs, or only to the one that `--hub` names. `None` if no
    /// hub is saved.
    pub(crate) fn admin(&self) -> Result<Option<Arc<Admin>>> {
        if let Some(admin) = self.admin.get() {
            return Ok(admin.clone());
        }
        let mut hubs = self.hubs().list()?;
        if let Some(name) = &self.hub {
            let names = Vec::from_iter(hubs.iter().map(|hub| hub.name.clone())).join(", ");
            hubs.retain(|hub| hub.name == *name);
            if hubs.is_empty() {
                return Err(usage(format!("no hub `{name}` is saved; those that are: [{names}]")));
            }
        }
        let admin = (!hubs.is_empty()).then(|| self.admin_of(hubs)).transpose()?;
        Ok(self.admin.get_or_init(|| admin.map(Arc::new)).clone())
    }

    /// Brings what is known of the hubs' members up to date, unless each pattern is the name of a
    /// saved node. With no pattern, it asks for all.
    pub(crate) async fn consult_hubs(&self, patterns: &[String]) -> Result<()> {
        let saved = self.fleet().targets()?;
        let is_saved = |pattern: &String| saved.iter().any(|target| target.name() == pattern);
        if self.ticket.is_some() || (!patterns.is_empty() && patterns.iter().all(is_saved)) {
            return Ok(());
        }
        if let Some(admin) = self.admin()? {
            // `NAME@HUB` is only a local name. The hub knows the node as `NAME`.
            let at_hub =
                |pattern: &String| pattern.split('@').next().unwrap_or_default().to_owned();
            for warning in admin.refresh(&Vec::from_iter(patterns.iter().map(at_hub))).await {
                output::note(format!("warning: {warning}"));
            }
        }
        Ok(())
    }

    /// Prepares the upload of a module to `targets`, through their hubs if any of them is a member.
    pub(crate) fn upload(&self, module: &Module, targets: &[Target]) -> Result<Upload> {
        let upload = Upload::new(module.wasm().into(), module.hash().to_string());
        let admin = targets.iter().any(Target::is_member).then(|| self.admin()).transpose()?;
        Ok(match admin.flatten() {
            Some(admin) => upload.through_hubs(&admin, targets),
            None => upload,
        })
    }

    fn required_admin(&self) -> Result<Arc<Admin>> {
        self.admin()?.ok_or_else(|| {
            usage("no hub is saved; run the `rns-ctl hub add` that `rnshook-hub` prints when it starts")
        })
    }

    fn admin_of(&self, hubs: Vec<SavedHub>) -> Result<Admin> {
        let key = files::key(&self.key_file())
            .context("a hub takes your admin key, which `rns-ctl key new` makes")?;
        Ok(Admin::new(self.hubs(), hubs, key, self.common_options()?)?)
    }
}

/// The hub for a command that concerns one hub. It is an error if there are several to choose from.
fn the_hub(admin: &Admin) -> Result<&SavedHub> {
    match admin.hubs().collect::<Vec<_>>()[..] {
        [hub] => Ok(hub),
        ref hubs => {
            let names = Vec::from_iter(hubs.iter().map(|hub| hub.name.as_str())).join(", ");
            Err(usage(format!("several hubs are saved; choose one of {names} with `--hub`")))
        }
    }
}

async fn add(
    global: &Global,
    address: &HubAddress,
    name: Option<&str>,
    trust: &[PublicKey],
) -> Result<Report> {
    let host =
        address.url().host_str().unwrap_or_default().trim_matches(['[', ']']).replace(':', "_");
    let mut hub = SavedHub::new(name.map_or(host, Into::into), address.clone());
    hub.fellow_admins = trust.into();
    for source in &global.ca {
        let is_file = source.as_os_str() != "system";
        hub.authorities.push(if is_file { std::path::absolute(source)? } else { source.clone() });
    }
    // Save the hub only once it has answered, and has accepted the key as an admin's.
    let admin = global.admin_of(vec![hub.clone()])?;
    let listed = admin.list(&hub, &[]).await;
    admin.close().await;
    let members = listed?.0.iter().filter(|member| member.node.is_some()).count();
    global.hubs().add(&hub)?;
    output::note("To add a node, run `rns-ctl hub invite NAME`.");
    Ok(Report::new(
        json!({ "saved": hub.name, "members": members }),
        format!("saved {}, where you have {members} nodes", hub.name),
    ))
}

async fn push(global: &Global, file: &str) -> Result<Report> {
    let module = files::module(file)?;
    let admin = global.required_admin()?;
    let mut kept = Vec::new();
    for hub in admin.hubs() {
        let until = admin.push(hub, module.wasm(), true).await?;
        output::note(format!("The hub {} keeps it until {until}.", hub.name));
        kept.push(json!({ "hub": hub.name, "until": until.as_secs() }));
    }
    let hash = module.hash().to_string();
    Ok(Report::new(json!({ "hash": hash, "hubs": kept }), format!("hash:{hash}")))
}
