//! The syntax of Python's ConfigObj, which Reticulum's config is written in.
//!
//! ConfigObj takes the first way in which a line can be read, trying short quoted strings before
//! long ones and more list items before fewer. The same order is followed here. No error repeats
//! a line, which may hold a passphrase.

use std::collections::HashSet;

use super::Problem;

#[derive(Debug, Clone, Default)]
pub(crate) struct Section {
    pub(crate) name: String,
    pub(crate) line: usize,
    pub(crate) entries: Vec<Entry>,
    pub(crate) sections: Vec<Section>,
}

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub(crate) key: String,
    pub(crate) value: Value,
    pub(crate) line: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    Text(String),
    List(Vec<String>),
}

pub(crate) fn parse(text: &str) -> Result<Section, Problem> {
    let mut open = vec![Section::default()];
    let mut names = vec![HashSet::new()];
    let mut lines = text.split('\n').map(|line| line.trim_end_matches('\r')).zip(1..);
    while let Some((line, number)) = lines.next() {
        let fail = |cause: &str| Problem::at(number, cause);
        if is_rest_comment(line) {
            continue;
        }
        if line.len() > MAX_LINE {
            return Err(fail("a line may have 20,000 bytes"));
        }
        if let Some((depth, closing, name)) = heading(line) {
            if depth != closing {
                return Err(fail("the section's opening and closing brackets do not match"));
            }
            if depth > open.len() || depth > MAX_DEPTH {
                return Err(fail("the section is nested deeper than the one before it allows"));
            }
            close(&mut open, depth);
            names.truncate(depth);
            let name = unquote(name).to_owned();
            if !names[depth - 1].insert(name.clone()) {
                return Err(fail("a section or key of this name is already there"));
            }
            open.push(Section { name, line: number, ..Section::default() });
            names.push(HashSet::new());
            continue;
        }
        let (key, written) = assignment(line)
            .ok_or_else(|| fail("this is neither a `[section]` nor a `key = value`"))?;
        let value = match written.get(..3) {
            Some(quotes @ ("'''" | "\"\"\"")) => {
                long_text(quotes, &written[3..], &mut lines).map(Value::Text)
            }
            _ => value(written),
        };
        let value =
            value.ok_or_else(|| fail("the value cannot be read; look at its quotes and commas"))?;
        let key = unquote(key).to_owned();
        let top = open.len() - 1;
        if !names[top].insert(key.clone()) {
            return Err(fail("this key is already set in its section"));
        }
        open[top].entries.push(Entry { key, value, line: number });
    }
    close(&mut open, 1);
    Ok(open.swap_remove(0))
}

fn close(open: &mut Vec<Section>, depth: usize) {
    while open.len() > depth
        && let Some(section) = open.pop()
    {
        let parent = open.len() - 1;
        open[parent].sections.push(section);
    }
}

/// The number of opening brackets, of closing brackets, and the name between.
fn heading(line: &str) -> Option<(usize, usize, &str)> {
    let after_bracket = |rest: &&'_ str| -> Option<usize> {
        rest.strip_prefix('[').map(|rest| rest.trim_start().len())
    };
    let starts: Vec<_> = std::iter::successors(Some(line.trim_start()), |rest| {
        after_bracket(rest).map(|len| &line[line.len() - len..])
    })
    .take(MAX_DEPTH + 2)
    .collect();
    starts.iter().enumerate().skip(1).rev().find_map(|(depth, rest)| {
        let has_name = |end: &usize| !is_quoted(rest) || !rest[1..end - 1].trim().is_empty();
        ends(rest).filter(has_name).find_map(|end| {
            let mut tail = rest[end..].trim_start();
            let mut closing = 0;
            while let Some(after) = tail.strip_prefix(']') {
                closing += 1;
                tail = after.trim_start();
            }
            (closing > 0 && is_rest_comment(tail)).then(|| (depth, closing, &rest[..end]))
        })
    })
}

/// The key, and all that follows its `=`.
fn assignment(line: &str) -> Option<(&str, &str)> {
    starts(line).filter(|rest| !rest.starts_with('=')).find_map(|rest| {
        ends(rest).find_map(|end| {
            Some((&rest[..end], rest[end..].trim_start().strip_prefix('=')?.trim_start()))
        })
    })
}

fn value(written: &str) -> Option<Value> {
    let Some((items, last)) = split_last(written) else {
        return written
            .strip_prefix(',')
            .filter(|rest| is_rest_comment(rest))
            .map(|_| Value::List(Vec::new()));
    };
    if items.is_empty() {
        return Some(Value::Text(unquote(last).into()));
    }
    let mut list = Vec::new();
    let mut rest = items;
    while !rest.is_empty() {
        let comma =
            |end: usize| Some((end, rest[end..].trim_start().strip_prefix(',')?.trim_start()));
        let quoted = ends(rest).filter(|_| is_quoted(rest)).find_map(comma);
        let (end, after) = quoted.or_else(|| comma(rest[..rest.find(',')?].trim_end().len()))?;
        list.push(unquote(Some(&rest[..end]).filter(|item| !item.is_empty())?).to_owned());
        rest = after;
    }
    list.extend((!last.is_empty()).then(|| unquote(last).to_owned()));
    Some(Value::List(list))
}

/// Splits a value into the items that a comma follows, and the last.
fn split_last(written: &str) -> Option<(&str, &str)> {
    // A depth-first search without recursion. Each position is first tried as the start of an item
    // that a comma follows, and then as the start of the last item.
    let mut stack = vec![(written, false)];
    let mut seen = HashSet::new();
    while let Some((rest, exhausted)) = stack.pop() {
        if exhausted {
            let plain = |end: &usize| is_quoted(rest) || !rest[..*end].ends_with(',');
            let may_start = !rest.starts_with([',', '#']) && !rest.starts_with(char::is_whitespace);
            let last = ends(rest)
                .take_while(|end| may_start && plain(end))
                .chain([0])
                .find(|end| is_rest_comment(&rest[*end..]));
            if let Some(end) = last {
                return Some((&written[..written.len() - rest.len()], &rest[..end]));
            }
        } else if seen.insert(rest.len()) {
            stack.push((rest, true));
            let plain = |end: &usize| is_quoted(rest) || !rest[..*end].ends_with([',', '#']);
            let commas = ends(rest)
                .take_while(plain)
                .filter_map(|end| rest[end..].trim_start().strip_prefix(','));
            let next: Vec<_> = commas.take(MAX_READINGS).flat_map(starts).collect();
            stack.extend(next.into_iter().rev().map(|rest| (rest, false)));
        }
    }
    None
}

/// A value in triple quotes, which may go on over the next lines.
fn long_text<'a>(
    quotes: &str,
    first: &'a str,
    lines: &mut impl Iterator<Item = (&'a str, usize)>,
) -> Option<String> {
    let mut text = String::new();
    let mut line = first;
    while !line.contains(quotes) {
        text = text + line + "\n";
        line = lines.next()?.0;
    }
    let closes = |end: &usize| line[*end..].strip_prefix(quotes).is_some_and(is_rest_comment);
    line.char_indices().map(|(end, _)| end).find(closes).map(|end| text + &line[..end])
}

/// Where something after spaces may start: at its first character, or at the space before that.
fn starts(text: &str) -> impl Iterator<Item = &str> {
    let spaces = &text[..text.len() - text.trim_start().len()];
    [Some(spaces.len()), spaces.char_indices().next_back().map(|(start, _)| start)]
        .into_iter()
        .flatten()
        .map(|start| &text[start..])
}

/// Where a string at the start of `text` may end, nearest first: after a closing quote if it is
/// quoted, and else anywhere.
fn ends(text: &str) -> impl Iterator<Item = usize> {
    let quote = text.chars().next().filter(|_| is_quoted(text));
    let closes = move |(start, character): &(usize, char)| {
        quote.is_none_or(|quote| *start > 0 && *character == quote)
    };
    text.char_indices().filter(closes).map(|(start, character)| start + character.len_utf8())
}

fn is_quoted(text: &str) -> bool {
    text.starts_with(['"', '\''])
}

fn unquote(text: &str) -> &str {
    let closed = is_quoted(text) && text.as_bytes().first() == text.as_bytes().last();
    if closed { text.get(1..text.len() - 1).unwrap_or_default() } else { text }
}

fn is_rest_comment(text: &str) -> bool {
    text.trim_start().chars().next().is_none_or(|first| first == '#')
}

const MAX_LINE: usize = 20_000;
const MAX_DEPTH: usize = 16;
/// How many closing quotes are tried for one list item. It bounds the time that a line can take.
const MAX_READINGS: usize = 16;
