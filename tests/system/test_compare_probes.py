"""Beside rnsd: the destination that rnprobe asks."""

import pytest

from mesh.daemon import LISTENER
from mesh.instance import ping
from mesh.packets import ANNOUNCE, PATH_RESPONSE, Destination, path_request


def responder(daemon):
    return Destination("rnstransport.probe", daemon.identity)


@pytest.mark.parametrize("implicit", [None, "yes", "no"])
def test_a_probe_is_proved_once_and_only_where_it_came_from(daemon, implicit):
    settings = {"use_implicit_proof": implicit} if implicit else {}
    daemon.start({"A": LISTENER, "B": {}}, respond_to_probes="yes", **settings)
    daemon.join("A", "other peer")
    daemon.attach("program")
    probes = {"A": ping(daemon), "B": ping(daemon).but(hops=2, via=daemon.id)}
    probes["program"] = ping(daemon)
    for name, probe in probes.items():
        daemon[name].send(probe)
    about = [probe.hash[:16] for probe in probes.values()]
    prove = responder(daemon).proof
    daemon.expect(about, {name: [prove(probe, implicit == "no")] for name, probe in probes.items()})
    daemon["A"].send(probes["A"], garbled := probes["A"].but(payload=bytes(96)))
    daemon.expect([*about, garbled.hash[:16]], {})


def test_the_path_to_the_responder_is_told_by_an_announce_of_its_own(daemon):
    daemon.start("AB", respond_to_probes="yes")
    own = responder(daemon)
    daemon["A"].send(path_request(own.hash))
    answer = daemon["A"].expect(destination=own.hash, context=PATH_RESPONSE)
    assert (answer.type, answer.hops, answer.via) == (ANNOUNCE, 0, None)
    head = answer.payload[:84]
    signature = answer.payload[84:148]
    app_data = answer.payload[148:]
    assert head[:74] == daemon.identity.get_public_key() + own.name_hash
    assert daemon.identity.validate(signature, own.hash + head + app_data)
    daemon.settle()
    assert daemon["A"].matching(context=PATH_RESPONSE) == [answer]
    assert daemon["B"].matching(context=PATH_RESPONSE) == []


def test_without_the_setting_nothing_answers(daemon):
    daemon.start("AB")
    daemon["A"].send(probe := ping(daemon), path_request(probe.destination))
    daemon.expect([probe.hash[:16], probe.destination], {})
