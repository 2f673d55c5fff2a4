"""Writes the client's methods and types from a node's schemas. It needs `ruff`.

rns-ctl --json ops | python python/generate.py
"""

import argparse
import json
import keyword
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

Schema = dict[str, Any]

#: These set up a connection, or turn their stream into something other than a call.
PLUMBING = {"/session/open", "/session/tunnel", "/peer/link"}

#: The schemas call no input required. A method requires the text and bytes that its input starts
#: with, since those name what it acts on. These are the exceptions.
NEVER_REQUIRED = {"label", "reason"}

#: Fields that a `repr` must not show.
SECRET = {"ticket"}

#: The first release had these types with these fields, so they can be given by position. All other
#: fields go by name only, which lets a node add one anywhere.
POSITIONAL = {
    "HookInfo": "name shadow status calls dropped modified faults mean_ns counters",
    "InterfaceInfo": "name online rx_packets tx_packets rx_bytes tx_bytes",
    "LogRecord": "time_ms kind hook shadow text payload missed",
    "Stats": "uptime path_count hooks interfaces",
    "TriggerResult": "hook verdict fault logs reply",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=PACKAGE, help="where to write")
    folder = parser.parse_args().folder
    for name, source in modules(json.load(sys.stdin)).items():
        (folder / name).write_text(tidy(source), encoding="utf-8")


def modules(operations: list[Schema]) -> dict[str, str]:
    """The source of each generated file, by its name."""
    types = Types()
    operations = sorted(operations, key=lambda operation: operation["path"])
    methods = [Method(own, types) for own in operations if own["path"] not in PLUMBING]
    imports = f"from .messages import {', '.join(sorted(types.classes))}\n"
    return {
        "messages.py": MESSAGES + "\n".join(types.classes.values()) + FIRST_NAMES,
        "_async_operations.py": ASYNC.format(imports=imports)
        + "\n".join(method.source(is_async=True) for method in methods),
        "_blocking_operations.py": BLOCKING.format(imports=imports)
        + "\n".join(method.source(is_async=False) for method in methods),
    }


class Types:
    """Turns schemas into annotations, and collects the classes that those name."""

    def __init__(self) -> None:
        #: The source of each class, after those that it uses.
        self.classes: dict[str, str] = {}
        self._begun: set[str] = set()

    def of(self, schema: Schema | bool, root: Schema, is_input: bool, name: str = "") -> str:
        """The annotation for a part of the schema `root`. If it takes a class, that is `name`."""
        if isinstance(schema, bool):
            return "Any"
        if reference := schema.get("$ref"):
            if reference == "#":
                return str(root["title"])
            name = reference.split("/")[-1]
            return self.of(root["$defs"][name], root, is_input, name)
        if options := alternatives(schema):
            each = (self.of(own, root, is_input, name + variant(own)) for own in options)
            return " | ".join(dict.fromkeys(each))
        kind = schema.get("type")
        if kind == "array":
            return f"list[{self.of(schema['items'], root, is_input)}]"
        if kind == "object" and "properties" in schema:
            return self._declare(name, schema, root, is_input)
        if kind == "object":
            values = self.of(schema.get("additionalProperties", True), root, is_input)
            return f"{'Mapping' if is_input else 'dict'}[str, {values}]"
        return "bytes" if kind == "string" and "contentEncoding" in schema else PLAIN[kind]

    def _declare(self, name: str, schema: Schema, root: Schema, is_input: bool) -> str:
        if not name.isidentifier():
            raise SystemExit(f"error: an object in {root['title']} has no name for its class")
        if name not in self._begun:
            self._begun.add(name)
            write = self._typed_dict if is_input else self._dataclass
            self.classes[name] = write(name, schema, root)
        return name

    def _typed_dict(self, name: str, schema: Schema, root: Schema) -> str:
        required = schema.get("required", [])
        lines = [f"class {name}(TypedDict{'' if required else ', total=False'}):"]
        lines.append(docstring(about(schema), depth=1))
        for key, own in schema["properties"].items():
            kind = self.of(own, root, is_input=True)
            if required and key not in required:
                kind = f"NotRequired[{kind}]"
            lines += [f"    {key}: {kind}", docstring(about(own), depth=1)]
        return "\n".join(lines)

    def _dataclass(self, name: str, schema: Schema, root: Schema) -> str:
        def member(key: str) -> str:
            own = schema["properties"][key]
            kind = self.of(own, root, is_input=False)
            line = f"    {identifier(key)}: {kind} = {default(key, kind, own)}"
            return f"{line}\n{docstring(about(own), depth=1)}".rstrip()

        first = POSITIONAL.get(name, "").split()
        rest = [key for key in schema["properties"] if key not in first]
        lines = [f"@dataclass(frozen=True{'' if first else ', kw_only=True'})", f"class {name}:"]
        lines += [docstring(about(schema), depth=1), *map(member, first)]
        if first and rest:
            lines.append("    _: KW_ONLY")
        return "\n".join([*lines, *map(member, rest)])


class Method:
    """One operation, as a method of either client."""

    def __init__(self, operation: Schema, types: Types) -> None:
        self.operation = operation
        given = operation["input"]
        answer = operation["output"]
        self.fields: Schema = given.get("properties", {})
        self.kinds = {key: types.of(own, given, is_input=True) for key, own in self.fields.items()}
        is_empty = answer.get("type") == "object" and "properties" not in answer
        self.output = "None" if is_empty else types.of(answer, answer, False, answer["title"])

    def source(self, is_async: bool) -> str:
        path = self.operation["path"]
        name = identifier(path.strip("/").replace("/", "_").replace("-", "_"))
        arguments = ", ".join([f'"{path}"', *map(self._argument, self.fields)])
        if self.operation["kind"] == "subscription":
            start = "def"
            item = self.output
            result = (
                f"AsyncGenerator[{item}, None]" if is_async else f"Generator[{item}, None, None]"
            )
            body = f"return self._items({item}, {arguments})"
        else:
            start = "async def" if is_async else "def"
            result = self.output
            call = f"{'await ' if is_async else ''}self.call({arguments})"
            body = call if result == "None" else f"return decode({result}, {call})"
        head = f"    {start} {name}({', '.join(self._parameters())}) -> {result}:"
        return f"{head}\n{self._docstring()}\n        {body}\n"

    def _parameters(self) -> list[str]:
        required: list[str] = []
        optional: list[str] = []
        for key, kind in self.kinds.items():
            if not optional and kind in ("str", "bytes") and key not in NEVER_REQUIRED:
                required.append(f"{identifier(key)}: {kind}")
            else:
                optional.append(f"{identifier(key)}: {kind.removesuffix(' | None')} | None = None")
        return ["self", *required, *(["*", *optional] if optional else [])]

    def _argument(self, key: str) -> str:
        kind = self.kinds[key].removesuffix(" | None")
        value = identifier(key)
        if kind not in ("bool", "float", "int"):
            value = f'checked("{key}", {kind}, {value})'
        return f'**{{"{key}": {value}}}' if keyword.iskeyword(key) else f"{key}={value}"

    def _docstring(self) -> str:
        scopes = " or ".join(f"`{scope}`" for scope in self.operation["scopes"])
        who = f"It needs the scope {scopes}." if scopes else "Any ticket may call it."
        if self.operation["owner_only"]:
            who = "It is for the node's owner, so a ticket gets `NotAllowed`."
        fields = [f"{identifier(key)}: {about(own)}" for key, own in self.fields.items()]
        summary = f"`{self.operation['path']}`: {self.operation['about']}"
        return docstring(summary, "", who, *([""] if fields else []), *fields, depth=2)


def alternatives(schema: Schema) -> list[Schema]:
    if isinstance(kinds := schema.get("type"), list):
        return [schema | {"type": kind} for kind in kinds]
    return list(schema.get("anyOf") or schema.get("oneOf") or [])


def variant(option: Schema) -> str:
    """What tells one alternative's class from the others: `{"stock": …}` gives `Stock`."""
    return "".join(key.title().replace("_", "") for key in option.get("required", []))


def default(key: str, kind: str, schema: Schema) -> str:
    """What a field is when an older node leaves it out."""
    if kind.endswith(" | None") or kind == "Any":
        return "None"
    if kind.startswith(("list[", "dict[")):
        # Without `hash=False`, a type could not go into a set once it gained such a field.
        return f"field(default_factory={kind.partition('[')[0]}, hash=False)"
    if kind not in EMPTY:
        return f"field(default_factory={kind})"
    value = repr(schema.get("default") or EMPTY[kind])
    return f"field(default={value}, repr=False)" if key in SECRET else value


def identifier(name: str) -> str:
    return f"{name}_" if keyword.iskeyword(name) else name


def about(schema: Schema | bool) -> str:
    return "" if isinstance(schema, bool) else " ".join(schema.get("description", "").split())


def docstring(*paragraphs: str, depth: int) -> str:
    if not any(paragraphs):
        return ""
    indent = "    " * depth
    width = LINE - len(indent) - len('""""""')
    escaped = (text.replace("\\", "\\\\").replace('"', '\\"') for text in paragraphs)
    hanging = "    " if len(paragraphs) > 1 else ""
    text = "\n".join(textwrap.fill(own, width, subsequent_indent=hanging) for own in escaped)
    end = "\n" if "\n" in text else ""
    return textwrap.indent(f'"""{text}{end}"""', indent)


def tidy(source: str) -> str:
    """Drops the imports that are not used, and formats the rest."""
    for action in ["check", "--fix-only", "--select", "F401,I"], ["format"]:
        options = ["--quiet", "--isolated", "--no-cache", "--line-length", str(LINE), "-"]
        command = [sys.executable, "-m", "ruff", *action, *options]
        source = subprocess.check_output(command, input=source, encoding="utf-8")
    return NOTICE + source


PACKAGE = Path(__file__).parent / "rnshook_client"
LINE = 100
PLAIN = {
    None: "Any",
    "boolean": "bool",
    "integer": "int",
    "null": "None",
    "number": "float",
    "string": "str",
}
EMPTY = {"bool": False, "bytes": b"", "float": 0.0, "int": 0, "str": ""}

NOTICE = "# Made by python/generate.py from the node's schemas. Do not edit.\n"

MESSAGES = '''
"""What a node answers with, as dataclasses, and the nested inputs, as typed dictionaries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NotRequired, TypedDict

from ._codec import decode as decode

'''

FIRST_NAMES = """

# The names that these had in the first release.
HookStats = HookInfo
InterfaceStats = InterfaceInfo
"""

ASYNC = '''
"""A method of the async client for each operation."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Mapping
from typing import Any

from ._codec import T, checked, decode
{imports}

class AsyncOperations(ABC):
    """An argument that is `None` is not sent, so the node takes its default."""

    @abstractmethod
    async def call(self, path: str, /, **fields: object) -> Any: ...

    @abstractmethod
    def _items(
        self, kind: type[T], path: str, /, **fields: object
    ) -> AsyncGenerator[T, None]: ...

'''

BLOCKING = '''
"""A method of the blocking client for each operation."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from typing import Any

from ._codec import T, checked, decode
{imports}

class BlockingOperations(ABC):
    """An argument that is `None` is not sent, so the node takes its default."""

    @abstractmethod
    def call(self, path: str, /, **fields: object) -> Any: ...

    @abstractmethod
    def _items(
        self, kind: type[T], path: str, /, **fields: object
    ) -> Generator[T, None, None]: ...

'''

if __name__ == "__main__":
    main()
