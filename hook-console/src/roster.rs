//! The nodes that the console shows, as they come and go.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rnshook_client::protocol::{Code, Failure};
use rnshook_fleet::{Connector, Fleet, Target, with_members};
use rnshook_runtime::text::excerpt;
use rnshook_ticket::Ticket;
use serde::Deserialize;
use tokio::sync::{Mutex, watch};
use tokio::task::{AbortHandle, JoinSet};

use crate::Settings;
use crate::failure::{Result, invalid, on_disk};
use crate::link::{Link, Reach};
use crate::tickets;

pub(crate) struct Roster {
    connector: Arc<dyn Connector>,
    given: Vec<Target>,
    fleet: Option<Fleet>,
    of_hubs: Option<watch::Receiver<Vec<Target>>>,
    patterns: Vec<String>,
    local_socket: Option<PathBuf>,
    pub(crate) members: watch::Sender<Members>,
    /// Signals every change in any node.
    news: watch::Sender<()>,
    refreshing: Mutex<()>,
}

#[derive(Default)]
pub(crate) struct Members {
    pub(crate) by_name: BTreeMap<String, Member>,
    /// Why the file of saved nodes cannot be read now.
    pub(crate) problem: Option<String>,
}

pub(crate) struct Member {
    pub(crate) link: Arc<Link>,
    pub(crate) is_saved: bool,
    task: AbortHandle,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Addition {
    name: String,
    ticket: String,
    #[serde(default)]
    replace: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Removal {
    name: String,
}

impl Roster {
    pub(crate) fn new(settings: &Settings, connector: Arc<dyn Connector>) -> Self {
        Self {
            connector,
            given: settings.targets.clone(),
            fleet: settings.fleet.clone(),
            of_hubs: settings.members.clone(),
            patterns: settings.patterns.clone(),
            local_socket: settings.local_socket.clone(),
            members: watch::Sender::default(),
            news: watch::Sender::default(),
            refreshing: Mutex::new(()),
        }
    }

    /// While the receiver exists, nodes are asked for their stats.
    pub(crate) fn watch(&self) -> watch::Receiver<()> {
        self.news.subscribe()
    }

    pub(crate) fn links(&self) -> Vec<Arc<Link>> {
        self.members.borrow().by_name.values().map(|member| member.link.clone()).collect()
    }

    pub(crate) fn find(&self, name: &str) -> Result<Arc<Link>> {
        let link = self.members.borrow().by_name.get(name).map(|member| member.link.clone());
        link.ok_or_else(|| no_such_node(name))
    }

    pub(crate) fn matching(&self, pattern: &str) -> Result<Vec<Arc<Link>>> {
        let mut links = self.links();
        links.retain(|link| link.target.is_named(pattern));
        if links.is_empty() { Err(no_such_node(pattern)) } else { Ok(links) }
    }

    /// The fleet, if the console shows all of it. A node that is added to it then appears.
    pub(crate) fn editable_fleet(&self) -> Result<Fleet> {
        let fleet = self.fleet.clone().filter(|_| self.patterns.is_empty());
        fleet.ok_or_else(|| invalid("this console shows only the nodes that it was started with"))
    }

    /// Returns the names under which the ticket's nodes were saved.
    pub(crate) async fn add(&self, addition: Addition) -> Result<Vec<String>> {
        let fleet = self.editable_fleet()?;
        let ticket = tickets::parse(&addition.ticket)?;
        let names = on_disk(move || fleet.add(&addition.name, &ticket, addition.replace)).await?;
        self.refresh().await;
        Ok(names)
    }

    /// Returns the name.
    pub(crate) async fn remove(&self, Removal { name }: Removal) -> Result<String> {
        let fleet = self.editable_fleet()?;
        let name = on_disk(move || fleet.remove(&name).map(|()| name)).await?;
        self.refresh().await;
        Ok(name)
    }

    pub(crate) async fn keep_fresh(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(2)).await;
            self.refresh().await;
        }
    }

    /// Reads the saved nodes again. While their file is unreadable, those that are shown stay.
    pub(crate) async fn refresh(&self) {
        let _turn = self.refreshing.lock().await;
        let fleet = self.fleet.clone();
        let saved = on_disk(move || fleet.map_or(Ok(Vec::new()), |fleet| fleet.targets())).await;
        let problem = saved.as_ref().err().map(ToString::to_string);
        let has_changed = self.members.send_if_modified(|members| {
            let still_shown = members.by_name.values().filter(|member| member.is_saved);
            let saved =
                saved.unwrap_or_else(|_| still_shown.map(|own| own.link.target.clone()).collect());
            let had_local = members.by_name.values().any(|own| own.link.ticket.is_none());
            let wanted = self.wanted(saved, had_local);
            let is_new_problem =
                std::mem::replace(&mut members.problem, problem) != members.problem;
            self.bring_to(&mut members.by_name, wanted) || is_new_problem
        });
        if has_changed {
            self.news.send_replace(());
        }
    }

    pub(crate) async fn close(&self) {
        let members = self.members.send_replace(Members::default()).by_name;
        members.into_values().map(Member::leave).collect::<JoinSet<_>>().join_all().await;
    }

    /// The targets to show, by name, each with whether it is saved. A saved node hides any other
    /// node of the same name.
    fn wanted(&self, saved: Vec<Target>, had_local: bool) -> BTreeMap<String, (Target, bool)> {
        let of_hubs = self.of_hubs.as_ref().map(|members| members.borrow().clone());
        let mut saved = with_members(saved, of_hubs.unwrap_or_default());
        let is_named = |target: &Target| self.patterns.iter().any(|own| target.is_named(own));
        saved.retain(|target| self.patterns.is_empty() || is_named(target));
        let id = |target: &Target| target.node().map(|node| node.id);
        let is_unsaved = |target: &&Target| saved.iter().all(|own| id(own) != id(target));
        let mut others: Vec<_> = self.given.iter().filter(is_unsaved).cloned().collect();
        if self.local_socket.as_ref().is_some_and(|socket| had_local || socket.exists()) {
            others.push(Target::local());
        }
        let all = others.into_iter().map(|own| (false, own));
        let all = all.chain(saved.into_iter().map(|own| (!own.is_member(), own)));
        all.map(|(is_saved, target)| (target.name().to_owned(), (target, is_saved))).collect()
    }

    /// Adds and removes members until they match `wanted`. Returns whether anything changed.
    fn bring_to(
        &self,
        members: &mut BTreeMap<String, Member>,
        mut wanted: BTreeMap<String, (Target, bool)>,
    ) -> bool {
        let identity = |target: &Target| {
            (target.ticket().map(Ticket::reveal), target.node().map(|node| node.id))
        };
        let is_outdated = |name: &String, member: &mut Member| {
            wanted.get(name).is_none_or(|own| identity(&own.0) != identity(&member.link.target))
        };
        let gone: Vec<_> = members.extract_if(.., is_outdated).collect();
        wanted.retain(|name, _| !members.contains_key(name));
        let has_changed = !gone.is_empty() || !wanted.is_empty();
        for (_, member) in gone {
            tokio::spawn(member.leave());
        }
        for (name, (target, is_saved)) in wanted {
            let link = Arc::new(Link::new(target, self.news.clone()));
            let kept = link.clone();
            let connector = self.connector.clone();
            let task = tokio::spawn(async move { kept.keep(&*connector).await }).abort_handle();
            members.insert(name, Member { link, is_saved, task });
        }
        has_changed
    }
}

impl Member {
    async fn leave(self) {
        self.task.abort();
        self.link.disconnect(Reach::Stale, "the console no longer shows this node".into()).await;
    }
}

fn no_such_node(name: &str) -> Failure {
    let name = excerpt(name.as_bytes(), 64);
    Failure::new(Code::NotFound, format!("the console shows no node `{name}`"))
}
