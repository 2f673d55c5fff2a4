//! Reads a section's settings, and afterwards reports the keys that were never read.

use std::collections::BTreeSet;
use std::fmt::Display;

use rnshook_runtime::text::suggestion;

use super::Problem;
use super::syntax::{Entry, Section};

pub(super) struct Reader<'a> {
    pub(super) section: &'a Section,
    asked: BTreeSet<&'static str>,
    pub(super) notes: Vec<Problem>,
}

/// Why an interface's section gives no settings.
pub(super) enum Unusable {
    /// A value cannot be read, which stops the node as it stops Python.
    Unreadable(Problem),
    /// The interface cannot run, but the node can.
    Obstacle(String),
}

impl From<Problem> for Unusable {
    fn from(problem: Problem) -> Self {
        Self::Unreadable(problem)
    }
}

impl From<&str> for Unusable {
    fn from(obstacle: &str) -> Self {
        Self::Obstacle(obstacle.into())
    }
}

type Read<T> = Result<Option<T>, Problem>;

impl<'a> Reader<'a> {
    pub(super) fn new(section: &'a Section) -> Self {
        Self { section, asked: BTreeSet::new(), notes: Vec::new() }
    }

    pub(super) fn entry(&mut self, key: &'static str) -> Option<&'a Entry> {
        self.asked.insert(key);
        self.section.get(key)
    }

    pub(super) fn text(&mut self, key: &'static str) -> Read<String> {
        self.entry(key).map(|entry| entry.text().map(Into::into)).transpose()
    }

    pub(super) fn list(&mut self, key: &'static str) -> Vec<String> {
        let items = self.entry(key).into_iter().flat_map(Entry::items);
        items.filter(|item| !item.is_empty()).map(Into::into).collect()
    }

    pub(super) fn boolean(&mut self, key: &'static str) -> Read<bool> {
        self.entry(key).map(Entry::boolean).transpose()
    }

    /// A yes-or-no setting that is off unless it is set.
    pub(super) fn flag(&mut self, key: &'static str) -> Result<bool, Problem> {
        Ok(self.boolean(key)?.unwrap_or(false))
    }

    pub(super) fn integer<T: TryFrom<i64>>(&mut self, key: &'static str) -> Read<T> {
        self.entry(key).map(Entry::integer).transpose()
    }

    pub(super) fn float(&mut self, key: &'static str) -> Read<f64> {
        self.entry(key).map(Entry::float).transpose()
    }

    /// Reads an integer. One below `least` is ignored, as in Python, and a note says so.
    pub(super) fn at_least(&mut self, key: &'static str, least: u64) -> Read<u64> {
        let Some(given) = self.integer::<i64>(key)? else { return Ok(None) };
        let taken = u64::try_from(given).ok().filter(|given| *given >= least);
        if taken.is_none() {
            self.note(key, format!("is less than {least}, so its default holds"));
        }
        Ok(taken)
    }

    /// As [`Self::at_least`], for a number that must be above zero.
    pub(super) fn positive(&mut self, key: &'static str) -> Read<f64> {
        let given = self.float(key)?;
        let taken = given.filter(|given| *given > 0.0);
        if given.is_some() && taken.is_none() {
            self.note(key, "is not above 0, so its default holds");
        }
        Ok(taken)
    }

    /// Reads one of `words`, ignoring case. Any other word is ignored, as in Python, with a note.
    pub(super) fn choice<T: Copy>(&mut self, key: &'static str, words: &[(&str, T)]) -> Option<T> {
        let given = self.entry(key)?.text().unwrap_or_default();
        let found = words.iter().find(|(word, _)| word.eq_ignore_ascii_case(given));
        if found.is_none() {
            let words: Vec<_> = words.iter().map(|(word, _)| *word).collect();
            self.note(key, format!("is none of {}, so its default holds", words.join(", ")));
        }
        found.map(|(_, meaning)| *meaning)
    }

    /// Identity or destination hashes, in hexadecimal.
    pub(super) fn hashes(&mut self, key: &'static str) -> Result<Vec<[u8; 16]>, Problem> {
        let Some(entry) = self.entry(key) else { return Ok(Vec::new()) };
        let problem = || entry.problem("takes identity hashes, each of 32 hexadecimal digits");
        entry.items().into_iter().map(|item| hash(item).ok_or_else(problem)).collect()
    }

    /// Adds a note about a setting, if it is set.
    pub(super) fn note(&mut self, key: &'static str, remark: impl Display) {
        let entry = self.entry(key);
        self.notes.extend(entry.map(|entry| entry.problem(remark)));
    }

    /// Marks keys as known though they have no effect, so that they get no note.
    pub(super) fn pass_over(&mut self, keys: &[&'static str]) {
        self.asked.extend(keys);
    }

    /// The notes, with one for each setting that was not asked for.
    pub(super) fn finish(mut self) -> Vec<Problem> {
        for entry in &self.section.entries {
            if !self.asked.contains(entry.key.as_str()) {
                let nearest = suggestion(&entry.key, self.asked.iter().copied());
                let remark = format!("is not a setting here, and has no effect{nearest}");
                self.notes.push(entry.problem(remark));
            }
        }
        self.notes
    }
}

pub(super) fn hash(text: &str) -> Option<[u8; 16]> {
    data_encoding::HEXLOWER_PERMISSIVE.decode(text.as_bytes()).ok()?.try_into().ok()
}
