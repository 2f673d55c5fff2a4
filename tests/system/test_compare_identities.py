"""Beside rnsd: what a program that starts later finds in the folder that it shares."""

import os

from mesh.packets import Destination


def program_after(daemon, announce):
    daemon.start("A")
    daemon.learn("A", announce)
    daemon.restart()
    return daemon.mesh.peer_in(daemon.folder)


def test_a_program_recalls_an_identity_that_was_announced_before_it_started(daemon):
    announce = Destination().announce(b"name")
    program = program_after(daemon, announce)
    assert program(f"RNS.Identity.recall({announce.destination!r}) is not None")
    assert program(f"RNS.Identity.recall_app_data({announce.destination!r})") == b"name".hex()


def test_a_program_finds_a_ratchet_that_was_announced_before_it_started(daemon):
    announce = Destination().announce(ratchet=(ratchet := os.urandom(32)))
    program = program_after(daemon, announce)
    assert program(f"RNS.Identity.get_ratchet({announce.destination!r})") == ratchet.hex()


def test_a_retained_identity_outlasts_its_path_and_restarts(daemon):
    announce = Destination().announce()
    program = program_after(daemon, announce)
    destination = repr(announce.destination)
    assert program(f"RNS.Reticulum.get_instance()._retain_destination_data({destination})")
    assert not program("RNS.Reticulum.get_instance()._retain_destination_data(bytes(16))")
    program(f"RNS.Reticulum.get_instance().drop_path({destination})")
    daemon.restart()
    daemon.restart()
    entry = f"RNS.Identity.known_destinations[{destination}]"
    assert daemon.mesh.peer_in(daemon.folder)(f"{entry}[3:]") == [None, -1]
