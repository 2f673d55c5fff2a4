"""The page's types of operations, which are made from the node's own schemas.

With RNSHOOK_API=add, the file is written again.
"""

import os

from mesh.system import ROOT

ADDING = os.environ.get("RNSHOOK_API") == "add"
FILE = ROOT / "hook-console" / "page" / "types" / "operations.d.ts"
PLAIN = {"integer": "number", "number": "number", "string": "string", "boolean": "boolean"}


def type_of(schema, root, named, optional):
    """A TypeScript type. Those with a name are put into `named`."""
    if schema is True or not schema:
        return "unknown"
    if "$ref" in schema:
        name = schema["$ref"].split("/")[-1]
        if name == "#":
            return root["title"]
        return declare(name, root["$defs"][name], root, named, optional)
    if options := schema.get("anyOf", schema.get("oneOf")):
        return " | ".join(type_of(option, root, named, optional) for option in options)
    kinds = schema.get("type", "unknown")
    if isinstance(kinds, list):
        return " | ".join(type_of(schema | {"type": own}, root, named, optional) for own in kinds)
    if kinds == "array":
        return f"{type_of(schema['items'], root, named, optional)}[]"
    if kinds != "object":
        return PLAIN.get(kinds, kinds)
    if isinstance(values := schema.get("additionalProperties"), dict):
        return f"Record<string, {type_of(values, root, named, optional)}>"
    fields = [
        f"{name}{'?' * (optional and name not in schema.get('required', []))}: "
        + type_of(field, root, named, optional)
        for name, field in schema.get("properties", {}).items()
    ]
    return f"{{ {'; '.join(fields)} }}" if fields else "object"


def declare(name, schema, root, named, optional):
    if name not in named:
        named[name] = None
        named[name] = type_of(schema, root, named, optional)
    return name


def declarations(operations):
    named = {}
    lines = []
    for operation in operations:
        given = operation["input"]
        answer = operation["output"]
        output = (
            declare(answer["title"], answer, answer, named, optional=False)
            if answer["type"] == "object"
            else type_of(answer, answer, named, optional=False)
        )
        own = type_of(given, given, named, optional=True)
        lines.append(f'  "{operation["path"]}": {{ input: {own}; output: {output} }};')
    return "\n".join(
        [
            "// Made by tests/system/test_console_types.py from the node's schemas. Do not edit.\n",
            *(f"export type {name} = {own};" for name, own in sorted(named.items())),
            "\nexport interface Operations {",
            *lines,
            "}\n",
        ]
    )


def test_the_page_is_checked_against_the_operations_that_the_node_has(node):
    text = declarations(node.json("ops"))
    if ADDING:
        FILE.write_text(text)
    assert FILE.read_text() == text, "to write it again, run with RNSHOOK_API=add"
