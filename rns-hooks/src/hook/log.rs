//! Passes on what a hook has said and done, within the rate limit of its log.

use std::time::Instant;

use super::Hook;
use crate::host::Line;
use crate::runtime::Shared;
use crate::{Allowance, Record, RecordKind};

impl Hook {
    /// Passes on what the last call, or start-up, left behind.
    pub(crate) fn flush(&mut self, succeeded: bool, shared: &mut Shared) {
        self.output().finish_line();
        let mut output = std::mem::take(self.output());
        for line in output.lines.iter_mut().filter(|_| self.params.has_secrets()) {
            line.text = self.params.conceal(std::mem::take(&mut line.text));
            line.payload = self.params.conceal_bytes(std::mem::take(&mut line.payload));
        }
        self.stats.refused_actions += output.refused_actions;
        if succeeded {
            self.stats.injected += (output.actions.len() + output.deeds.len()) as u64;
        }
        if succeeded && !self.shadow {
            self.stats.refused_actions += shared.take_deeds(&self.name, output.deeds);
        }
        if !self.shadow {
            shared.accept(&output.lines, succeeded.then_some((output.actions, output.reply)));
        }
        self.lose(output.lost_lines);
        let refusal = output
            .last_refusal
            .map(|error| line(RecordKind::Warning, format!("an action was refused: {error}")));
        let lines =
            output.lines.into_iter().filter(|line| succeeded || line.kind != RecordKind::Event);
        for line in lines.chain(refusal) {
            self.log(line, shared);
        }
    }

    pub(super) fn log(&mut self, line: Line, shared: &mut Shared) {
        if !self.log_rate.take(Instant::now()) {
            return self.lose(1);
        }
        // Report lost lines only once the flood is over. Otherwise a warning would come with every
        // line that gets through.
        if self.unreported_losses > 0 && self.log_rate.balance(Instant::now()) > 10.0 {
            let lost = std::mem::take(&mut self.unreported_losses);
            self.warn(format!("{lost} of its log lines were lost to the rate limit"), shared);
        }
        if !(shared.sink)(self.record(line)) {
            self.lose(1);
        }
    }

    fn lose(&mut self, lines: u64) {
        self.stats.lost_logs += lines;
        self.unreported_losses += lines;
    }

    pub(super) fn warn(&self, text: String, shared: &mut Shared) {
        (shared.sink)(self.record(line(RecordKind::Warning, text)));
    }

    fn record(&self, Line { kind, text, payload }: Line) -> Record {
        Record { hook: self.name.clone(), shadow: self.shadow, kind, text, payload }
    }
}

pub(super) fn line(kind: RecordKind, text: String) -> Line {
    Line { kind, text, payload: Vec::new() }
}

/// Lines a second, and in a burst.
pub(super) const LOG_RATE: Allowance = Allowance::new(50.0, 200.0);
