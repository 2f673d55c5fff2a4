//! Our reading of the syntax against ConfigObj's own, which comes with Python Reticulum.

use std::io::Write;
use std::process::{Command, Stdio};

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};

use super::syntax::{self, Section};

const ORACLE: &str = "
import io, json, sys
from RNS.vendor.configobj import ConfigObj
def read(text):
    try:
        return ConfigObj(io.BytesIO(text.encode()).readlines()).dict()
    except Exception:
        return None
json.dump([read(text) for text in json.load(sys.stdin)], sys.stdout)
";

fn ours(text: &str) -> Value {
    fn tree(section: &Section) -> Value {
        let entries = section.entries.iter().map(|entry| match &entry.value {
            syntax::Value::Text(text) => (entry.key.clone(), json!(text)),
            syntax::Value::List(items) => (entry.key.clone(), json!(items)),
        });
        entries
            .chain(section.sections.iter().map(|child| (child.name.clone(), tree(child))))
            .collect()
    }
    syntax::parse(text)
        .and_then(|root| root.interpolate(&[]))
        .map_or(Value::Null, |root| tree(&root))
}

fn config() -> impl Strategy<Value = String> {
    let pieces = |pieces: &'static [&'static str], most| {
        prop::collection::vec(prop::sample::select(pieces), 0..most)
            .prop_map(|pieces| pieces.concat())
    };
    let value = || {
        pieces(
            &[
                "a", "b c", "é", " ", " ", "\t", ",", ", ", "\"", "\"", "'", "#", "=", "\"x\"",
                "'''", "%(k)s", "]", "\u{a0}",
            ],
            7,
        )
    };
    let name = || pieces(&["a", "b", "é", " ", "\"", "'", "[", "]", "#", "="], 4);
    let line = prop_oneof![
        8 => ("[ ]?[a-k]", " ?= ?", value()).prop_map(|parts| [parts.0, parts.1, parts.2].concat()),
        1 => (name(), value()).prop_map(|(key, value)| format!("{key}={value}")),
        2 => (1usize..3, name(), "( #.\\])?").prop_map(|(depth, name, rest)| format!(" {}{name}{}{rest}", "[".repeat(depth), "]".repeat(depth))),
        1 => value(),
    ];
    (prop::collection::vec(line, 1..4), "\n|\r\n").prop_map(|(lines, end)| lines.join(&end) + &end)
}

#[test]
fn each_config_reads_as_configobj_reads_it_or_is_refused_by_both() {
    let mut runner = TestRunner::deterministic();
    let strategy = config();
    let configs: Vec<_> =
        (0..20_000).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect();
    let python = Command::new("python3")
        .args(["-c", ORACLE])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn();
    let mut python = python.expect("this test needs Python; run it with tests/run");
    let _ = python.stdin.take().unwrap().write_all(json!(configs).to_string().as_bytes());
    let theirs: Vec<Value> = serde_json::from_slice(&python.wait_with_output().unwrap().stdout)
        .expect("this test needs PyPI's rns; run it with tests/run");

    let differences: Vec<_> =
        configs.iter().zip(&theirs).filter(|(text, theirs)| ours(text) != **theirs).collect();
    let shown: Vec<_> = differences
        .iter()
        .take(10)
        .map(|(text, theirs)| format!("{text:?}: ours {}, theirs {theirs}", ours(text)))
        .collect();
    assert!(differences.is_empty(), "{} differ:\n{}", differences.len(), shown.join("\n"));
    assert!(
        (5_000..15_000).contains(&theirs.iter().filter(|read| read.is_null()).count()),
        "both outcomes are common"
    );
}
