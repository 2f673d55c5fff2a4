"""Holds the public Rust API against rust.txt. `--add` records what is new; nothing may go."""

import html
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

SNAPSHOT = Path(__file__).with_name("rust.txt")
# The parts of a page of rustdoc that declare something, and those that start a list of them.
DECLARATIONS = re.compile(
    r'<pre class="rust item-decl">(?P<item>.*?)</pre>'
    r'|<h3 class="code-header">(?P<implementation>.*?)</h3>'
    r'|<h4 class="code-header">(?P<member>.*?)</h4>'
    r'|class="structfield section-header">(?P<field>.*?</code>)'
    r'|<h2 id="(?P<section>[^"]+)" class="[^"]*section-header">',
    re.DOTALL,
)
ALIAS = re.compile(r"(?P<module>[\w:]+)::(?P<name>\w+): pub type \w+ = (?P<target>\w+);")


def text(markup: str) -> str:
    plain = html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"<summary.*?</summary>", "", markup)))
    plain = " ".join(re.sub("[§ⓘ]", "", plain).split())
    return re.sub(r"(?<=\() |,? (?=\))", "", plain)


def without_value(declared: str) -> str:
    return re.sub(r"^(pub const \w+: .*?) = .*", r"\1", declared)


def declarations(page: str) -> Iterator[str]:
    section = ""
    for found in DECLARATIONS.finditer(page):
        kind = found.lastgroup or ""
        declared = text(found[kind])
        if kind == "section":
            section = declared
        elif kind == "item":
            # Members have lines of their own, so that adding one changes no line.
            grows = "non_exhaustive" in declared or "pub trait" in declared
            yield declared.split(" {")[0] if grows else without_value(declared)
            if declared.startswith("pub type "):
                return
        elif section == "synthetic-implementations":
            yield from re.findall(r"^impl.* (?:Send|Sync) for .*", declared)
        elif section == "trait-implementations":
            yield from [declared] if kind == "implementation" else []
        elif section in ("implementations", "fields", "variants") or "-methods" in section:
            yield from [] if section.startswith("deref") else [without_value(declared)]
        elif section.startswith("required-associated"):
            yield declared


def through_aliases(lines: set[str]) -> set[str]:
    """An alias of a type in the same module offers all that the type does, under its own name.

    So a type may be renamed if its earlier name stays as an alias.
    """
    offered = set()
    for alias in filter(None, map(ALIAS.fullmatch, lines)):
        of_target = f"{alias['module']}::{alias['target']}: "
        target = re.compile(rf"\b{alias['target']}\b")
        offered |= {target.sub(alias["name"], line) for line in lines if line.startswith(of_target)}
    return offered


def current() -> set[str]:
    cargo = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    metadata = json.loads(subprocess.check_output(cargo))
    docs = Path(metadata["target_directory"]) / "doc"
    lines = set()
    published = (package for package in metadata["packages"] if package["publish"] != [])
    for target in (target for package in published for target in package["targets"]):
        if "lib" in target["kind"] or "proc-macro" in target["kind"]:
            crate = docs / target["name"]
            for link in re.findall(r'<li><a href="([^"]+)"', (crate / "all.html").read_text()):
                if not link.startswith("#"):
                    path = "::".join(
                        [crate.name, *re.sub(r"\w+\.(\w+)\.html", r"\1", link).split("/")]
                    )
                    lines |= {
                        f"{path}: {line}" for line in declarations((crate / link).read_text())
                    }
    return lines | through_aliases(lines)


def main() -> None:
    subprocess.run(["cargo", "doc", "--locked", "--workspace", "--no-deps", "--lib"], check=True)
    promised = set(SNAPSHOT.read_text().splitlines())
    now = current()
    if gone := promised - now:
        sys.exit("\n".join(["error: programs rely on these, and they are gone:", *sorted(gone)]))
    if "--add" in sys.argv:
        SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(now)))
    elif new := now - promised:
        sys.exit(
            "\n".join(["error: these are new; to keep them for good, pass --add:", *sorted(new)])
        )


if __name__ == "__main__":
    main()
