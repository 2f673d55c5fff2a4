"""The Python client's methods and types, which are made from the node's own schemas.

With RNSHOOK_API=add, the files are written again.
"""

import asyncio
import dataclasses
import inspect
import os
import subprocess
import sys

import pytest

from mesh import wait_for, wat
from mesh.system import ROOT

PROJECT = ROOT / "python"
sys.path.insert(0, str(PROJECT))

import rnshook_client  # noqa: E402
from rnshook_client import NotAllowed, blocking, messages  # noqa: E402

ADDING = os.environ.get("RNSHOOK_API") == "add"
PACKAGE = PROJECT / "rnshook_client"
PLUMBING = {"/session/open", "/session/tunnel", "/peer/link"}


def method_of(operation):
    return operation["path"][1:].replace("/", "_")


def test_the_generated_files_match_the_operations_that_the_node_has(node, tmp_path):
    folder = tmp_path / "generated"
    folder.mkdir()
    command = [sys.executable, "-B", PROJECT / "generate.py", folder]
    subprocess.run(command, input=node.ctl("--json", "ops").out, text=True, check=True)
    assert len(files := list(folder.iterdir())) == 3
    for file in files:
        if ADDING:
            (PACKAGE / file.name).write_bytes(file.read_bytes())
        is_current = (PACKAGE / file.name).read_bytes() == file.read_bytes()
        assert is_current, f"{file.name} is stale; to write it again, run with RNSHOOK_API=add"


def test_both_clients_have_a_method_for_each_operation_with_each_of_its_fields(node):
    for operation in node.json("ops"):
        for client in rnshook_client.Client, blocking.Client:
            method = getattr(client, method_of(operation), None)
            if operation["path"] in PLUMBING:
                assert method is None
            else:
                fields = operation["input"].get("properties", {})
                assert list(inspect.signature(method).parameters) == ["self", *fields]


def test_each_query_without_arguments_gives_its_typed_answer_in_both_clients(hub):
    node = hub.node
    node.load("echo", wat.echo())
    ticket = node.ticket()

    def needs_nothing(name):
        _, *parameters = inspect.signature(getattr(blocking.Client, name)).parameters.values()
        return all(own.default is None for own in parameters)

    queries = [own for own in node.json("ops") if own["kind"] == "query"]
    names = [method_of(own) for own in queries if own["path"] not in PLUMBING]
    # This node's config has discovery switched off.
    names = [name for name in names if needs_nothing(name) and name != "interface_discovered"]
    assert {"stats", "hook_list", "ops_list"} < set(names)

    async def ask_all():
        async with rnshook_client.connect(ticket, connect_timeout=30) as client:
            return await asyncio.gather(*(getattr(client, name)() for name in names))

    with blocking.connect(ticket, connect_timeout=30) as client:
        answers = [getattr(client, name)() for name in names]
    for answer in answers + asyncio.run(ask_all()):
        assert all(map(dataclasses.is_dataclass, answer if isinstance(answer, list) else [answer]))


def test_a_hook_is_loaded_changed_and_unloaded_by_methods(node):
    module = {"bytes": wat.echo().encode()}
    with blocking.connect(node.ticket(), connect_timeout=30) as client:
        loaded = client.hook_load("echo", spec={"module": module, "priority": 7})
        assert (loaded.name, loaded.priority) == ("echo", 7)
        client.hook_reload("echo", spec={"module": {"hash": loaded.module}, "shadow": True})
        client.hook_set("echo", params={"colour": "red"})
        client.map_set("echo", "seen", b"\x00\xff", bytearray(b"\xfe"))
        assert client.map_get("echo", "seen", b"\x00\xff").value == b"\xfe"
        assert client.trigger("echo")[0].verdict == "continue"

        shown = client.hook_show("echo")
        assert shown.params == {"colour": "red"} and shown.candidate.shadow
        assert isinstance(shown.by_point["Tick"], messages.PointCounts)
        assert client.hook_unload("echo") is None
        wait_for(lambda: client.hook_list() == [], "the hook to go")
        with pytest.raises(NotAllowed, match="owner"):
            client.ticket_create("read")


def test_text_in_place_of_bytes_is_refused_rather_than_read_as_base64(node):
    with blocking.connect(node.ticket(), connect_timeout=30) as client:
        with pytest.raises(TypeError, match="`payload` takes bytes, not str"):
            client.trigger("echo", "ping")
        with pytest.raises(TypeError, match="`spec.module.bytes` takes bytes, not str"):
            client.hook_load("echo", spec={"module": {"bytes": wat.echo()}})


def test_anything_in_place_of_text_is_refused_before_it_is_sent(node):
    with blocking.connect(node.ticket(), connect_timeout=30) as client:
        with pytest.raises(TypeError, match="`hook` takes text, not bytes"):
            client.trigger(b"echo")
        with pytest.raises(TypeError, match="max_hops.* takes text, not int"):
            client.hook_set("filter", params={"max_hops": 4})


def test_answers_of_older_and_newer_nodes_are_read():
    answer = {"uptime": 1.5, "novelty": 1, "hooks": [{"name": "echo", "novelty": 2}]}
    stats = messages.decode(messages.Stats, answer)
    assert stats == messages.Stats(uptime=1.5, hooks=[messages.HookInfo(name="echo")])
    assert (stats.traffic.rx_packets, stats.paths, stats.transport_id) == (0, [], None)


def test_the_types_of_the_first_release_keep_their_names_and_the_order_of_their_fields():
    hook = rnshook_client.HookStats("echo", False, "active", 4, 3, 2, 1, None, {"seen": 5})
    interface = rnshook_client.InterfaceStats("Roof", True, 1, 2, 3, 4)
    stats = rnshook_client.Stats(1.5, 6, [hook], [interface])
    assert (hook.calls, hook.faults, hook.counters) == (4, 1, {"seen": 5})
    assert (interface.tx_bytes, stats.path_count, stats.hooks) == (4, 6, [hook])
    assert interface in {interface}
    assert rnshook_client.TriggerResult("echo", None, "trap", [], b"").fault == "trap"
    assert rnshook_client.LogRecord(1, "log", "echo", False, "pong", b"", 0).text == "pong"
