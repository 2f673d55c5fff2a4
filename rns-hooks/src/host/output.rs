//! What a call leaves behind for the runtime: lines, actions and a reply.

use rnshook_abi::Span;
use rnshook_abi::host::{LIMIT_REACHED, NOT_FOUND};
use wasmtime::Result;

use super::{Guest, slice};
use crate::text::excerpt;
use crate::{Action, ActionError, Deed, RecordKind, action};

#[derive(Default)]
pub(crate) struct Output {
    /// Whether anything below needs attention after the call.
    pub(crate) touched: bool,
    pub(crate) lines: Vec<Line>,
    pub(crate) lost_lines: u64,
    pub(crate) actions: Vec<Action>,
    pub(crate) deeds: Vec<Deed>,
    /// How many actions this call may inject.
    pub(crate) room: usize,
    pub(crate) refused_actions: u64,
    pub(crate) last_refusal: Option<ActionError>,
    pub(crate) reply: Vec<u8>,
    /// Standard output since its last line break.
    pub(super) unfinished: Vec<u8>,
}

pub(crate) struct Line {
    pub(crate) kind: RecordKind,
    pub(crate) text: String,
    pub(crate) payload: Vec<u8>,
}

impl Output {
    pub(crate) const MAX_ACTIONS: usize = 16;
    pub(super) const MAX_TEXT: usize = 1024;
    const MAX_LINES: usize = 64;
    const MAX_ACTION_BYTES: usize = 16 << 10;

    /// Returns whether there was room.
    pub(crate) fn write(&mut self, kind: RecordKind, text: &[u8], payload: &[u8]) -> bool {
        self.touched = true;
        let room = self.lines.len() < Self::MAX_LINES && payload.len() <= Self::MAX_TEXT;
        if room {
            self.lines.push(Line {
                kind,
                text: excerpt(text, Self::MAX_TEXT),
                payload: payload.to_vec(),
            });
        } else {
            self.lost_lines += 1;
        }
        room
    }

    /// Makes a line of what standard output has so far.
    pub(crate) fn finish_line(&mut self) {
        if !self.unfinished.is_empty() {
            let text = std::mem::take(&mut self.unfinished);
            self.write(RecordKind::Log, &text, &[]);
        }
    }
}

impl Guest<'_> {
    pub(crate) fn log(&mut self, address: i32, len: i32) -> Result<()> {
        self.burn(line_fuel(len))?;
        self.host.output.write(RecordKind::Log, slice(self.memory, address, len)?, &[]);
        Ok(())
    }

    /// Queues a decoded action, and returns what `host_inject_action` does.
    pub(super) fn inject(&mut self, encoded: Option<rnshook_abi::Action<Span>>) -> Result<i32> {
        self.burn(INJECT_FUEL)?;
        let output = &mut self.host.output;
        output.touched = true;
        if output.actions.len() >= output.room {
            output.refused_actions += 1;
            return Ok(LIMIT_REACHED);
        }
        let borrow =
            |span: Span| slice(self.memory, span.offset.cast_signed(), span.len.cast_signed());
        let borrowed = encoded.map(|action| action.try_map(borrow)).transpose()?;
        let mut copied = 0;
        let copy = |bytes: &[u8]| {
            action::check_len(bytes.len(), Output::MAX_ACTION_BYTES)?;
            copied = bytes.len() as u64;
            Ok(bytes.to_vec())
        };
        let owned = borrowed.ok_or(ActionError::Malformed).and_then(|action| action.try_map(copy));
        let status =
            match owned.and_then(|owned| action::check(&owned, self.call.engine).map(|()| owned)) {
                Ok(action) => {
                    output.actions.push(action);
                    0
                }
                Err(error) => {
                    output.refused_actions += 1;
                    output.last_refusal = Some(error);
                    NOT_FOUND
                }
            };
        self.burn(copied).map(|()| status)
    }

    /// Queues the actions of a `HookResult`. The guest has already returned and cannot be given an
    /// error code, so a bad action is a fault.
    pub(crate) fn inject_all(&mut self, address: u32, count: u32) -> Result<()> {
        if count as usize > Output::MAX_ACTIONS {
            wasmtime::bail!(
                "its result holds {count} actions, and a call may inject {}",
                Output::MAX_ACTIONS
            );
        }
        let mut offset = address as usize;
        for _ in 0..count {
            let mut rest = self.memory.get(offset..).unwrap_or_default();
            let Some(action) = rnshook_abi::Action::decode(&mut rest) else {
                wasmtime::bail!("its result holds a bad action: {}", ActionError::Malformed);
            };
            offset = self.memory.len() - rest.len();
            if self.inject(Some(action))? == NOT_FOUND
                && let Some(error) = self.host.output.last_refusal.take()
            {
                wasmtime::bail!("its result holds a bad action: {error}");
            }
        }
        Ok(())
    }
}

/// Text is escaped and copied, which costs several instructions a byte.
pub(super) fn line_fuel(len: i32) -> u64 {
    1000 + 10 * u64::from(len.cast_unsigned()).min(Output::MAX_TEXT as u64)
}

const INJECT_FUEL: u64 = 2000;
