//! The driver: one thread that moves every packet and runs every hook.
//!
//! The [`pipeline`] decides, and has no IO. The reactor feeds it from the interfaces and carries out
//! what it decides. Other threads reach both through a [`Driver`].

mod arrears;
mod deeds;
mod gate;
mod lifecycle;
mod lists;
mod peers;
pub(crate) mod pipeline;
mod port_queues;
mod reactor;
mod wires;

use std::io;
use std::sync::{Arc, mpsc};

use rns_crypto::identity::Identity;
use tokio::sync::{oneshot, watch};

use self::pipeline::{Notice, Pipeline};
pub(crate) use self::reactor::Reactor;
use crate::config::Reticulum;
use crate::interfaces::Home;
use crate::time::Clock;

/// Work for the driver's thread. It is brief, and never blocks.
type Task = Box<dyn FnOnce(&mut Reactor) + Send>;

#[derive(Clone)]
pub(crate) struct Driver {
    tasks: mpsc::SyncSender<Task>,
    waker: Arc<mio::Waker>,
    /// It closes when the thread ends.
    alive: watch::Receiver<()>,
}

#[derive(Debug, thiserror::Error)]
#[error("the node is stopping")]
pub(crate) struct Stopped;

impl From<Stopped> for io::Error {
    fn from(stopped: Stopped) -> Self {
        Self::other(stopped)
    }
}

impl Driver {
    /// Starts a driver with no interfaces, which runs until [`Reactor::stop`]. If `is_instance` is
    /// false, the node is a local program of another shared instance. `listener` is called on the
    /// driver's thread.
    pub(crate) fn spawn(
        settings: &Reticulum,
        identity: Arc<Identity>,
        is_instance: bool,
        home: Home,
        listener: impl FnMut(Notice) + Send + 'static,
    ) -> io::Result<Self> {
        let poll = mio::Poll::new()?;
        let waker = Arc::new(mio::Waker::new(poll.registry(), reactor::TASKS)?);
        let (tasks, queue) = mpsc::sync_channel(QUEUED_TASKS);
        let (running, alive) = watch::channel(());
        let driver = Self { tasks, waker, alive };

        let clock = Clock::start();
        let pipeline = Pipeline::new(settings.clone(), identity, is_instance, clock.now());
        let interfaces = lifecycle::Roster::new(driver.clone(), home, settings);
        let reactor = Reactor::new(poll, clock, pipeline, interfaces, Box::new(listener));
        std::thread::Builder::new().name("rnshook-driver".into()).spawn(move || {
            reactor.run(queue);
            drop(running);
        })?;
        Ok(driver)
    }

    /// Waits for room in the queue. A driver that has stopped drops the task.
    pub(crate) fn tell(&self, task: impl FnOnce(&mut Reactor) + Send + 'static) {
        if self.tasks.send(Box::new(task)).is_ok() {
            let _ = self.waker.wake();
        }
    }

    /// Returns `false` if the task was dropped, as the queue is full.
    pub(crate) fn try_tell(&self, task: impl FnOnce(&mut Reactor) + Send + 'static) -> bool {
        self.tasks.try_send(Box::new(task)).is_ok() && self.waker.wake().is_ok()
    }

    /// Blocks until it is answered.
    pub(crate) fn ask_blocking<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Reactor) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = mpsc::sync_channel(1);
        self.tell(move |reactor| drop(reply.try_send(question(reactor))));
        answer.recv().or(Err(Stopped))
    }

    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Pipeline) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.ask_reactor(|reactor| question(&mut reactor.pipeline)).await
    }

    pub(crate) async fn ask_reactor<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Reactor) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        match self.tasks.try_send(Box::new(move |reactor| drop(reply.send(question(reactor))))) {
            Ok(()) => _ = self.waker.wake(),
            Err(mpsc::TrySendError::Full(task)) => {
                let driver = self.clone();
                tokio::task::spawn_blocking(move || driver.tell(task));
            }
            Err(mpsc::TrySendError::Disconnected(_)) => return Err(Stopped),
        }
        answer.await.or(Err(Stopped))
    }

    /// Resolves when the thread has ended, for whatever reason.
    pub(crate) async fn ended(&self) {
        let _ = self.alive.clone().changed().await;
    }
}

const QUEUED_TASKS: usize = 256;
