//! Reading a section's values as Python's Reticulum does.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::Problem;
use super::syntax::{Entry, Section, Value};

impl Section {
    pub(crate) fn section(&self, name: &str) -> Option<&Self> {
        self.sections.iter().find(|section| section.name == name)
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.key == key)
    }

    /// The value of `key` as `read` reads it, if it is set.
    pub(crate) fn read<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Entry) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        self.get(key).map(read).transpose()
    }

    /// Replaces each `%(key)s` with that key's value, from the nearest section that has it or
    /// has it under `DEFAULT`. ConfigObj does this whenever a value is read.
    pub(crate) fn interpolate(&self, ancestors: &[&Self]) -> Result<Self, Problem> {
        let scopes = [&[self], ancestors].concat();
        let mut section = Self {
            entries: self.entries.clone(),
            sections: Vec::new(),
            name: self.name.clone(),
            line: self.line,
        };
        for Entry { value, line, .. } in &mut section.entries {
            let texts = match value {
                Value::Text(text) => std::slice::from_mut(text),
                Value::List(items) => items,
            };
            for text in texts {
                *text = expand(text, &scopes, &mut 64).ok_or_else(|| {
                    Problem::at(*line, "a `%(name)s` in this value names no key, or itself")
                })?;
            }
        }
        section.sections = self
            .sections
            .iter()
            .map(|child| child.interpolate(&scopes))
            .collect::<Result<_, _>>()?;
        Ok(section)
    }
}

impl Entry {
    pub(crate) fn problem(&self, cause: impl Display) -> Problem {
        Problem::at(self.line, format!("`{}` {cause}", self.key))
    }

    pub(crate) fn text(&self) -> Result<&str, Problem> {
        match &self.value {
            Value::Text(text) => Ok(text),
            Value::List(_) => {
                Err(self.problem("has a comma, which makes it a list; put the value in quotes"))
            }
        }
    }

    pub(crate) fn items(&self) -> Vec<&str> {
        match &self.value {
            Value::Text(text) => vec![text],
            Value::List(items) => items.iter().map(String::as_str).collect(),
        }
    }

    pub(crate) fn boolean(&self) -> Result<bool, Problem> {
        match self.text().unwrap_or_default().to_lowercase().as_str() {
            "yes" | "true" | "on" | "1" => Ok(true),
            "no" | "false" | "off" | "0" => Ok(false),
            _ => Err(self.problem("must be yes or no (or true, false, on, off, 1 or 0)")),
        }
    }

    pub(crate) fn integer<T: TryFrom<i64>>(&self) -> Result<T, Problem> {
        let number: i64 = self.number().ok_or_else(|| self.problem("must be a whole number"))?;
        number.try_into().map_err(|_| self.problem("is out of range"))
    }

    pub(crate) fn float(&self) -> Result<f64, Problem> {
        self.number().ok_or_else(|| self.problem("must be a number"))
    }

    pub(crate) fn parsed<T: std::str::FromStr<Err: Display>>(&self) -> Result<T, Problem> {
        self.text()?.parse().map_err(|error| self.problem(format!("is wrong: {error}")))
    }

    /// `~` is the home folder, and a relative path starts at `base`.
    pub(crate) fn path(&self, base: &Path) -> Result<PathBuf, Problem> {
        Ok(resolve(self.text()?, base))
    }

    /// Python allows one `_` between two digits.
    fn number<T: std::str::FromStr>(&self) -> Option<T> {
        let text = self.text().ok()?.trim();
        let is_digit = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_digit);
        let between_digits = |(at, _): (usize, &str)| {
            is_digit(text.as_bytes()[..at].last()) && is_digit(text.as_bytes().get(at + 1))
        };
        text.match_indices('_').all(between_digits).then(|| text.replace('_', "").parse().ok())?
    }
}

fn expand(mut text: &str, scopes: &[&Section], steps: &mut u32) -> Option<String> {
    let mut out = String::new();
    while let Some((before, after)) = text.split_once("%(") {
        let Some((key, rest)) =
            after.split_once(')').and_then(|(key, rest)| Some((key, rest.strip_prefix('s')?)))
        else {
            out = out + before + "%(";
            text = after;
            continue;
        };
        *steps = steps.checked_sub(1)?;
        let (depth, entry) = scopes.iter().enumerate().find_map(|(depth, section)| {
            Some((depth, section.get(key).or_else(|| section.section("DEFAULT")?.get(key))?))
        })?;
        out = out + before + &expand(entry.text().ok()?, &scopes[depth..], steps)?;
        text = rest;
    }
    Some(out + text)
}

/// `~` is the home folder, and a relative path starts at `base`.
pub(crate) fn resolve(path: &str, base: &Path) -> PathBuf {
    match Path::new(path).strip_prefix("~").ok().zip(std::env::home_dir()) {
        Some((rest, home)) => home.join(rest),
        None => base.join(path),
    }
}
