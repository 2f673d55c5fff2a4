"""The Python Reticulum program that a `Peer` starts and drives."""

import json
import sys
import threading

import RNS


class Program:
    """Hashes come and go in hexadecimal."""

    def __init__(self):
        self.destinations = {}
        self.links = {}
        self.received = []

    def listen(self, name, plain=False):
        """Opens a destination that records packets and accepts links, and returns its hash."""
        kind = RNS.Destination.PLAIN if plain else RNS.Destination.SINGLE
        identity = None if plain else RNS.Identity()
        destination = RNS.Destination(identity, RNS.Destination.IN, kind, *name.split("."))
        destination.set_packet_callback(self._record)
        if not plain:
            destination.set_proof_strategy(RNS.Destination.PROVE_ALL)
            destination.set_link_established_callback(self._accept)
        self.destinations[destination.hexhash] = destination
        return destination.hash

    def announce(self, destination, app_data=None):
        self.destinations[destination].announce(app_data and app_data.encode())

    def has_path(self, destination):
        return RNS.Transport.has_path(bytes.fromhex(destination))

    def send(self, destination, name, text):
        self.receipt = RNS.Packet(self._outgoing(destination, name), text.encode()).send()

    def link(self, destination, name):
        """Asks for a link, and returns its id."""
        link = RNS.Link(self._outgoing(destination, name))
        self._accept(link)
        return link.link_id

    def is_active(self, link):
        return link in self.links and self.links[link].status == RNS.Link.ACTIVE

    def send_on_link(self, link, text):
        RNS.Packet(self.links[link], text.encode()).send()

    def close_link(self, link):
        self.links[link].teardown()

    def _outgoing(self, destination, name):
        identity = RNS.Identity.recall(bytes.fromhex(destination))
        single = RNS.Destination.SINGLE
        return RNS.Destination(identity, RNS.Destination.OUT, single, *name.split("."))

    def _accept(self, link):
        link.set_packet_callback(self._record)
        self.links[link.link_id.hex()] = link

    def _record(self, data, _packet):
        self.received.append(data.decode(errors="replace"))


def main():
    answers = sys.stdout
    sys.stdout = sys.stderr
    threading.excepthook = lambda error: print(error, file=sys.stderr)
    program = Program()
    names = {name: getattr(program, name) for name in dir(program) if not name.startswith("_")}
    names.update(RNS=RNS, program=program, reticulum=RNS.Reticulum(sys.argv[1]))
    for line in sys.stdin:
        how, code = json.loads(line)
        value = eval(code, names) if how == "eval" else exec(code, names)
        print(json.dumps(value, default=bytes.hex), file=answers, flush=True)


if __name__ == "__main__":
    main()
