//! Copies of the driver's large tables, which other threads fetch a page at a time.

use super::pipeline::{Address, Page, PathStatus, Pipeline, Status};
use super::{Driver, Reactor, Stopped};

impl Driver {
    /// Fetches all pages of a table, blocking. An entry that is added or removed meanwhile may or
    /// may not be included.
    pub(crate) fn list_blocking<K: Send + 'static, T: Send + 'static>(
        &self,
        page: fn(&Pipeline, Option<K>) -> Page<K, T>,
    ) -> Result<Vec<T>, Stopped> {
        self.fetch(move |reactor, after| page(&reactor.pipeline, after))
    }

    pub(crate) async fn list<T: Send + 'static>(
        &self,
        page: fn(&Pipeline, Option<Address>) -> Page<Address, T>,
    ) -> Result<Vec<T>, Stopped> {
        self.on_another_thread(move |driver| driver.list_blocking(page)).await
    }

    /// All paths, in the order in which they were learnt, as Python lists them.
    pub(crate) async fn paths(&self) -> Result<Vec<PathStatus>, Stopped> {
        self.on_another_thread(|driver| {
            let mut paths = driver.list_blocking(Pipeline::paths)?;
            paths.sort_by(|a, b| a.learnt.total_cmp(&b.learnt));
            Ok(paths)
        })
        .await
    }

    pub(crate) fn status_blocking(&self) -> Result<Status, Stopped> {
        let interfaces = self.fetch(|reactor, after| {
            let mut page = reactor.pipeline.interfaces(after);
            for own in &mut page.items {
                (own.backlog, own.is_stalled) = reactor.wires.backlog(own.id);
                own.barred = reactor.barred(own.id);
            }
            page
        })?;
        Ok(self.ask_blocking(|reactor| reactor.pipeline.totals())?.with_interfaces(interfaces))
    }

    pub(crate) async fn status(&self) -> Result<Status, Stopped> {
        self.on_another_thread(Self::status_blocking).await
    }

    fn fetch<K: Send + 'static, T: Send + 'static>(
        &self,
        page: impl Fn(&mut Reactor, Option<K>) -> Page<K, T> + Copy + Send + 'static,
    ) -> Result<Vec<T>, Stopped> {
        let mut all = Vec::new();
        let mut after = None;
        loop {
            let Page { items, next } = self.ask_blocking(move |reactor| page(reactor, after))?;
            all.extend(items);
            if next.is_none() {
                return Ok(all);
            }
            after = next;
        }
    }

    async fn on_another_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Stopped> + Send + 'static,
    ) -> Result<T, Stopped> {
        let driver = self.clone();
        tokio::task::spawn_blocking(move || work(&driver)).await.or(Err(Stopped))?
    }
}
