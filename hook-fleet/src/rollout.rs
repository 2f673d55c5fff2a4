//! Bringing many nodes to what a file declares.

use std::sync::Arc;
use std::time::Duration;

use crate::{Connector, Declared, Error, Outcome, Part, Target, each};

/// Changes to many nodes: one canary first, then the rest, and all back again if faults rise.
///
/// Until every node has been watched, each change can be taken back: loads are unconfirmed, and
/// hooks that are to go are only switched off. If the program dies, the nodes undo the loads.
#[derive(Debug)]
pub struct Rollout {
    parts: Vec<Part>,
}

/// Nodes that are changed at the same time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wave {
    /// The one that goes first.
    Canary,
    /// All the others.
    Rest,
}

impl Rollout {
    /// Asks each node how it differs from what is declared. It changes nothing.
    pub async fn survey(
        declared: Declared,
        targets: Vec<Target>,
        connector: Arc<dyn Connector>,
    ) -> Self {
        let declared = Arc::new(declared);
        let surveyed = each(targets, |target| {
            let declared = declared.clone();
            let connector = connector.clone();
            async move { Part::survey(&target, &declared, &*connector).await }
        });
        let mut parts: Vec<_> = surveyed.await.into_iter().map(|(_, part)| part).collect();
        parts.sort_by(|a, b| a.node().cmp(b.node()));
        Self { parts }
    }

    /// Each node's part, in the order of their names.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// Makes the changes, and watches each wave for `watch`. The canary is by default the first
    /// node that needs a change. `on_wave` is told the names of a wave's nodes as it starts.
    pub async fn apply(
        &mut self,
        canary: Option<&str>,
        watch: Duration,
        mut on_wave: impl FnMut(Wave, &[&str]),
    ) -> Result<(), Error> {
        let is_waiting = |part: &Part| part.outcome() == Outcome::WouldChange;
        if !self.parts.iter().any(is_waiting) {
            return Ok(());
        }
        let is_canary =
            |part: &Part| is_waiting(part) && canary.is_none_or(|own| own == part.node());
        let canary = self.parts.iter().position(is_canary).ok_or_else(|| {
            let why = "the canary is not among the nodes that can be reached and need a change";
            Error::Request(why.into())
        })?;
        let canary = vec![self.parts.remove(canary)];
        let rest: Vec<_> = self.parts.extract_if(.., |part| is_waiting(part)).collect();

        let mut changed = Vec::new();
        for (wave, parts) in [(Wave::Canary, canary), (Wave::Rest, rest)] {
            if changed.iter().any(Part::has_failed) {
                self.parts.extend(parts.into_iter().map(Part::leave_untried));
            } else if !parts.is_empty() {
                on_wave(wave, &parts.iter().map(Part::node).collect::<Vec<_>>());
                changed.extend(together(parts, |part| part.change(watch)).await);
            }
        }
        let keep = !changed.iter().any(Part::has_failed);
        self.parts.extend(together(changed, |part| part.conclude(keep)).await);
        self.parts.sort_by(|a, b| a.node().cmp(b.node()));
        Ok(())
    }

    /// Ends its connections.
    pub async fn close(self) {
        together(self.parts, Part::close).await;
    }
}

async fn together<F>(parts: Vec<Part>, work: impl Fn(Part) -> F) -> Vec<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    parts.into_iter().map(work).collect::<tokio::task::JoinSet<_>>().join_all().await
}
