"""Announces that keep coming."""

import contextlib
import itertools
import threading

from .packets import Destination


class Flood:
    """Sends announces for new destinations into a wire: `rate` a second, which may be changed."""

    def __init__(self, mesh, wire, rate, hops=0):
        self.rate = rate
        self._done = threading.Event()
        thread = threading.Thread(target=self._send, args=(wire, hops), daemon=True)
        thread.start()
        mesh.cleanup.callback(thread.join)
        mesh.cleanup.callback(self._done.set)

    def _send(self, wire, hops):
        identity = Destination().identity
        numbers = itertools.count()
        owed = 0
        via = identity.hash if hops else None
        with contextlib.suppress(OSError):
            while not self._done.wait(0.1):
                count, owed = divmod(owed + self.rate / 10, 1)
                names = [f"flood.{next(numbers)}" for _ in range(int(count))]
                wire.send(*(Destination(n, identity).announce(hops=hops, via=via) for n in names))
