"""A slow, lossy, half-duplex medium between two TCP interfaces."""

import contextlib
import queue
import random
import socket
import threading
import time

from .system import free_port


def one_in(count, seed):
    """Loses one of each `count` packets, so that even a short run has about that rate."""

    def fates(dice):
        while True:
            doomed = dice.randrange(count)
            yield from (place == doomed for place in range(count))

    drawn = fates(random.Random(seed))
    return lambda _: next(drawn)


class Radio:
    """Whoever connects to `port` reaches the listener at `target`, one packet at a time.

    `loses` is asked of each packet whether it is lost.
    """

    def __init__(self, mesh, target, bitrate, loses=lambda _: False):
        self.bitrate = bitrate
        self.loses = loses
        self.port = free_port()
        # Of both directions, lost packets included and TCP's framing left out.
        self.bytes = self.lost = 0
        self._waiting = queue.Queue()
        self._mesh = mesh
        self._target = target
        self._listener = mesh.cleanup.enter_context(socket.create_server(("127.0.0.1", self.port)))
        mesh.cleanup.callback(self._waiting.put, None)
        for work in self._accept, self._transmit:
            threading.Thread(target=work, daemon=True).start()

    @property
    def is_quiet(self):
        return self._waiting.unfinished_tasks == 0

    def _accept(self):
        with contextlib.suppress(OSError):
            near = self._listener.accept()[0]
            far = socket.create_connection(("127.0.0.1", self._target))
            for source, sink in (near, far), (far, near):
                self._mesh.cleanup.enter_context(source)
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._listen, args=(source, sink), daemon=True).start()

    def _listen(self, source, sink):
        rest = b""
        with contextlib.suppress(OSError):
            while chunk := source.recv(1 << 16):
                *frames, rest = (rest + chunk).split(b"\x7e")
                for escaped in filter(None, frames):
                    self._waiting.put((escaped, sink))

    def _transmit(self):
        for escaped, sink in iter(self._waiting.get, None):
            packet = escaped.replace(b"\x7d\x5e", b"\x7e").replace(b"\x7d\x5d", b"\x7d")
            time.sleep(len(packet) * 8 / self.bitrate)
            self.bytes += len(packet)
            if self.loses(packet):
                self.lost += 1
            else:
                with contextlib.suppress(OSError):
                    sink.sendall(b"\x7e" + escaped + b"\x7e")
            self._waiting.task_done()
