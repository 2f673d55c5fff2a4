"""Beside rnsd: what follows hard on an announce."""

from mesh.packets import PATH_RESPONSE, Destination, path_request


def test_a_request_right_behind_the_announces_that_answer_it_is_answered(daemon):
    daemon.start("AB")
    announce = Destination().announce().but(context=PATH_RESPONSE)
    daemon["A"].send(announce, path_request(announce.destination))
    daemon.expect(announce.destination, {"A": [daemon.answer(announce)]})


def test_each_of_a_programs_frequent_announces_leaves(daemon):
    daemon.start("A")
    program = daemon.attach("P")
    destination = Destination()
    for second in range(1, 9):
        program.send(announce := destination.announce(emitted=second))
        daemon["A"].expect(payload=announce.payload, timeout=5)
