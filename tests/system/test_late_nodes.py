"""A client keeps calling for as long as it was told to, and so reaches a node that comes up late.

The pauses here are the input: they are how long the node is away.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

from mesh import ctl
from mesh.hubs import problem_of
from mesh.system import ROOT, free_port

sys.path.insert(0, str(ROOT / "python"))

from rnshook_client import blocking  # noqa: E402

#: QUIC gives a handshake up after 30 s of silence.
PAST_QUICS_PATIENCE = 33


def ask_from_python(ticket):
    with blocking.connect(ticket, connect_timeout=120) as client:
        return client.node_info().id


def test_a_timeout_over_30_s_is_waited_out(mesh):
    late = mesh.node()
    gone = mesh.node()
    for_late = late.ticket("read")
    for_gone = gone.ticket("read")
    late.stop()
    gone.stop()

    with ThreadPoolExecutor(3) as pool:
        command = pool.submit(ctl, "--json", "--ticket", for_late, "--timeout", "2m", "info")
        script = pool.submit(ask_from_python, for_late)
        in_vain = pool.submit(ctl, "--ticket", for_gone, "--timeout", "33s", "info", status=4)
        time.sleep(PAST_QUICS_PATIENCE)
        late.start()
    assert command.result().json["id"] == late.id
    assert script.result() == late.id
    assert "no answer within 33 s" in in_vain.result().err


def test_a_member_that_is_away_gets_one_timeout_and_the_advice_to_queue(admin, hub_server):
    node = admin.member("roof")
    admin.members()
    node.stop()
    error = admin.ctl("--node", "roof", "--timeout", "33s", "info", status=4).err
    assert "no answer within 33 s; `--queue` leaves" in error


def test_a_member_is_reached_by_its_other_routes_while_its_hub_is_down(admin, hub_server):
    port = free_port()
    node = admin.member("mast", settings=f"tls = 127.0.0.1:{port}")
    admin.members()
    hub_server.stop()
    node.stop()
    error = admin.ctl("--node", "mast", "--timeout", "3s", "info", status=4).err
    assert f"tls:127.0.0.1:{port}: Connection refused" in error
    node.start()
    assert admin.json("--node", "mast", "info")["id"] == node.id


def test_a_caller_whom_a_hub_has_long_refused_gets_in_once_the_node_is_back(admin, hub_server):
    node = admin.member("roof")
    hub_server.stop()
    unknown_to_hub = node.ticket("read", "--route", hub_server.address)
    node.stop()
    hub_server.start()
    with ThreadPoolExecutor(2) as pool:
        call = pool.submit(ctl, "--json", "--ticket", unknown_to_hub, "--timeout", "2m", "info")
        script = pool.submit(ask_from_python, unknown_to_hub)
        time.sleep(PAST_QUICS_PATIENCE)
        node.start()
    assert call.result().json["id"] == node.id
    assert script.result() == node.id


def test_a_hub_that_is_down_is_described_without_the_names_of_types(admin, hub_server):
    node = admin.member("roof")
    node.stop()
    hub_server.stop()
    for text in problem_of(node.start()), admin.ctl("hub", "list", status=4).err:
        assert "Connection refused" in text and "Error::" not in text
