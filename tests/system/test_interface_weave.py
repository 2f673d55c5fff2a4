"""The Weave interface at a mock switch, under Python and under the node."""

from mesh import wait_for
from mesh.far_ends import AccessCode
from mesh.weave import WeaveSwitch


def start(either, switch, **settings):
    either.start({"Weave": {"type": "WeaveInterface", "port": switch.port} | settings})


def check_reaches_the_endpoint(either, switch, wrap=bytes):
    wait_for(lambda: switch.hosts, "the handshake")
    either.wait_until_up("Weave")
    switch.report_endpoint()
    either.broadcast_until(lambda: switch.packets, "a packet at the endpoint")
    either.check_carries(switch, wrap)


def test_after_the_handshake_an_endpoint_is_reached_with_a_16_byte_access_code(mesh, either):
    switch = WeaveSwitch(mesh).plug_in()
    start(either, switch, **AccessCode.settings)
    check_reaches_the_endpoint(either, switch, AccessCode(16).wrap)
    assert switch.frames[0] == bytes.fromhex("ffffffff 00") + switch.hosts[0]
    assert switch.terminal_settings()[0] == 3_000_000


def test_a_switch_comes_up_when_plugged_in_late(mesh, either):
    switch = WeaveSwitch(mesh)
    start(either, switch)
    assert not either.is_up("Weave")
    check_reaches_the_endpoint(either, switch.plug_in())
