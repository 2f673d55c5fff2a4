//! Where our runtime meets the `rns-net` driver. No other module knows how that is done.
//!
//! The runtime is entered through built-in hooks of `rns-net`, the bridges. Work from other
//! threads goes into a queue, and a doorbell event has the driver take it from there.

mod announces;
mod bridge;
mod cascade;
mod egress;
mod folder;
mod interfaces;
mod obstacles;
mod pipeline;
mod stats;
mod tunnels;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, Weak, mpsc};

use rns_hooks::{EngineAccess, NullEngine};
use rns_net::event::EventSender;
use rns_net::{Callbacks, Event, InterfaceId, RnsNode};
use rnshook_client::ops::Stats;
use rnshook_client::protocol::{Code, Failure};
use rnshook_control::{Driver, InterfaceChange, Job, Tap};
use rnshook_runtime::Point;
use rnshook_ticket::Route;

use self::bridge::{Bridge, Bridges};
use self::interfaces::Interfaces;
pub(crate) use self::interfaces::start_client;
pub(crate) use self::obstacles::shared_instance_is_taken;
use self::pipeline::Pipeline;
use crate::Config;

/// Work for the driver's thread.
type Task = Box<dyn FnOnce(&mut Pipeline, &dyn EngineAccess) + Send>;

pub(crate) struct Seam {
    /// Once the driver runs, only its thread locks this.
    pipeline: Arc<Mutex<Pipeline>>,
    tasks: mpsc::SyncSender<Task>,
    stack: RwLock<Stack>,
    bridges: Bridges,
    wanted: Mutex<Wanted>,
    interfaces: Mutex<Interfaces>,
    paths: Mutex<stats::Paths>,
    /// Fires when the driver has seen an interface come or go.
    interface_events: Mutex<Option<mpsc::Receiver<()>>>,
    /// Fires when an interface has come up, or a peer has connected.
    pub(crate) new_neighbour: tokio::sync::Notify,
    route: Mutex<Option<Route>>,
    myself: Weak<Self>,
}

enum Stack {
    NotStarted,
    Running(Box<RnsNode>),
    Stopped,
}

#[derive(Default)]
struct Wanted {
    points: Vec<Point>,
    captures: BTreeSet<u64>,
    attached: BTreeSet<Bridge>,
}

impl Seam {
    pub(crate) fn new(config: Config) -> Arc<Self> {
        let ((tasks, queue), (interface_event, interface_events)) =
            (mpsc::sync_channel(QUEUED_TASKS), mpsc::sync_channel(1));
        let pipeline = Arc::new(Mutex::new(Pipeline::new(queue, interface_event)));
        Arc::new_cyclic(|myself| Self {
            bridges: Bridges::register(&pipeline),
            pipeline,
            tasks,
            stack: RwLock::new(Stack::NotStarted),
            wanted: Mutex::default(),
            interfaces: Mutex::new(Interfaces::new(config)),
            paths: Mutex::default(),
            interface_events: Mutex::new(Some(interface_events)),
            new_neighbour: tokio::sync::Notify::new(),
            route: Mutex::default(),
            myself: myself.clone(),
        })
    }

    /// Starts `rns-net`, with the bridges of the hooks loaded so far in place before any interface.
    pub(crate) fn start(
        &self,
        switched: &BTreeMap<String, bool>,
        callbacks: Box<dyn Callbacks>,
    ) -> io::Result<()> {
        let (mut interfaces, mut wanted) = (lock(&self.interfaces), lock(&self.wanted));
        let mut stack = self.stack.write().unwrap_or_else(PoisonError::into_inner);
        wanted.attached = Bridge::needed(&wanted.points, false);
        *stack = Stack::Running(Box::new(interfaces.start(
            switched,
            &self.bridges.config(&wanted.attached),
            callbacks,
        )?));
        drop((stack, wanted, interfaces));

        // The driver's thread cannot ask itself for an interface's speed, so another does.
        self.learn_interfaces();
        let (events, seam) = (lock(&self.interface_events).take(), self.myself.clone());
        std::thread::Builder::new().name("rnshook-ifaces".into()).spawn(move || {
            for () in events.into_iter().flatten() {
                let Some(seam) = seam.upgrade() else { return };
                let started = std::time::Instant::now();
                seam.learn_interfaces();
                let newcomers = seam.ask(|pipeline| std::mem::take(&mut pipeline.newcomers));
                for (id, name) in newcomers.unwrap_or_default() {
                    seam.ask_for_tunnel(id, &name);
                    seam.new_neighbour.notify_one();
                }
                std::thread::sleep(started.elapsed() * 10);
            }
        })?;
        Ok(())
    }

    pub(crate) fn stop(&self) {
        let stack = std::mem::replace(
            &mut *self.stack.write().unwrap_or_else(PoisonError::into_inner),
            Stack::Stopped,
        );
        if let Stack::Running(node) = stack {
            lock(&self.interfaces).stop_own();
            node.shutdown();
        }
        lock(&self.pipeline).clear();
    }

    pub(crate) fn folder(&self) -> PathBuf {
        lock(&self.interfaces).config.folder().into()
    }

    /// Runs `work` on the stack, if it is running.
    pub(crate) fn with_stack<T>(&self, work: impl FnOnce(&RnsNode) -> T) -> Option<T> {
        match &*self.stack.read().unwrap_or_else(PoisonError::into_inner) {
            Stack::Running(node) => Some(work(node)),
            Stack::NotStarted | Stack::Stopped => None,
        }
    }

    pub(crate) fn set_route(&self, route: Route) {
        *lock(&self.route) = Some(route);
    }

    fn run(&self, task: Task) {
        match &*self.stack.read().unwrap_or_else(PoisonError::into_inner) {
            Stack::NotStarted => task(&mut lock(&self.pipeline), &NullEngine),
            // One ring for each task, so that tasks take turns with packets.
            Stack::Running(node) => {
                let _ = self.tasks.send(task);
                ring(node.event_sender(), &self.pipeline);
            }
            Stack::Stopped => {}
        }
    }

    fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Pipeline) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let (reply, answer) = mpsc::sync_channel(1);
        self.run(Box::new(move |pipeline, _| drop(reply.try_send(question(pipeline)))));
        answer.recv().map_err(|_| stopping())
    }

    /// Attaches a bridge only while something needs it.
    fn change_wanted(&self, change: impl FnOnce(&mut Wanted)) {
        let mut wanted = lock(&self.wanted);
        change(&mut wanted);
        let needed = Bridge::needed(&wanted.points, !wanted.captures.is_empty());
        if self.with_stack(|node| self.bridges.switch(node, &wanted.attached, &needed)).is_some() {
            wanted.attached = needed;
        }
    }
}

impl Driver for Seam {
    fn submit(&self, job: Job) {
        self.run(task(job));
    }

    fn try_submit(&self, job: Job) -> bool {
        let Ok(stack) = self.stack.try_read() else { return false };
        let Stack::Running(node) = &*stack else { return false };
        let is_queued = self.tasks.try_send(task(job)).is_ok();
        // A task cannot be taken back, so it gets its ring however long that takes.
        if is_queued && node.event_sender().try_send(doorbell()).is_err() {
            let (events, pipeline) = (node.event_sender().clone(), self.pipeline.clone());
            tokio::task::spawn_blocking(move || ring(&events, &pipeline));
        }
        is_queued
    }

    fn attach(&self, points: &[Point]) {
        self.change_wanted(|wanted| wanted.points = points.into());
    }

    fn stats(&self, paths: usize) -> Result<Stats, Failure> {
        self.gather(paths)
    }

    fn change_interface(
        &self,
        name: &str,
        change: InterfaceChange,
        switched: &mut BTreeMap<String, bool>,
    ) -> Result<(), Failure> {
        let mut interfaces = lock(&self.interfaces);
        self.with_stack(|node| interfaces.change(node, name, change, switched))
            .ok_or_else(stopping)??;
        drop(interfaces);
        self.learn_interfaces();
        Ok(())
    }

    fn capture(&self, tap: Tap) -> Result<Box<dyn Send>, Failure> {
        let mut id = 0;
        self.change_wanted(|wanted| {
            id = wanted.captures.last().map_or(0, |last| last + 1);
            wanted.captures.insert(id);
        });
        let capture = Capture { seam: self.myself.clone(), id };
        self.ask(move |pipeline| pipeline.taps.push((id, tap)))?;
        Ok(Box::new(capture))
    }

    fn routes(&self) -> Vec<Route> {
        lock(&self.route).iter().cloned().collect()
    }
}

struct Capture {
    seam: Weak<Seam>,
    id: u64,
}

impl Drop for Capture {
    fn drop(&mut self) {
        let (Some(seam), id) = (self.seam.upgrade(), self.id) else { return };
        // The tap comes back here to be freed.
        let _ = seam.ask(move |pipeline| {
            pipeline.taps.extract_if(.., |tap| tap.0 == id).collect::<Vec<_>>()
        });
        seam.change_wanted(|wanted| wanted.captures.retain(|own| *own != id));
    }
}

fn task(job: Job) -> Task {
    Box::new(|pipeline, engine| pipeline.run_job(job, engine))
}

fn ring(events: &EventSender, pipeline: &Mutex<Pipeline>) {
    if events.send(doorbell()).is_err() {
        lock(pipeline).clear();
    }
}

fn doorbell() -> Event {
    Event::InterfaceConfigChanged(InterfaceId(bridge::RESERVED))
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn stopping() -> Failure {
    Failure::new(Code::Failed, "the node is starting or stopping")
}

const QUEUED_TASKS: usize = 256;
