"""Beside rnsd: links that end at the daemon itself."""

from mesh.own_link import RESPONSE, Link, publish
from mesh.packets import PLAIN, link_request


def test_a_copy_heard_first_on_another_interface_does_not_cost_a_link_its_packet(daemon):
    destination = publish(daemon)
    link = Link(daemon["A"], destination)
    daemon["B"].send(request := link.request())
    daemon.flush()
    daemon["A"].send(request)
    daemon["A"].expect(destination=link.id, context=RESPONSE, timeout=10)


def test_link_requests_left_unfinished_on_one_interface_do_not_shut_out_another(daemon):
    destination = publish(daemon)
    for _ in range(11):
        daemon["A"].send(*(link_request(destination, None).but(hops=127) for _ in range(100)))
        daemon.flush()
    Link(daemon["B"], destination)


def test_a_request_cannot_be_replayed_as_a_plain_packet(daemon):
    destination = publish(daemon)
    link = Link(daemon["A"], destination)
    daemon["A"].send(request := link.request())
    daemon["A"].expect(destination=link.id, context=RESPONSE, timeout=10)
    daemon["A"].send(request.but(destination_type=PLAIN), request.but(destination_type=1))
    daemon.flush()
    Link(daemon["A"], destination)
    assert len(daemon["A"].matching(destination=link.id, context=RESPONSE)) == 1
