"""A mock of an I2P router's SAM bridge, at its usual port in the test's own namespace."""

import base64
import contextlib
import os
import queue
import socket
import threading

from .far_ends import Stream
from .packets import sha256


class Keys:
    """An I2P destination with the layout of an Ed25519 one, though its keys are only noise."""

    def __init__(self):
        public = os.urandom(384) + bytes.fromhex("05 0004 0007 0000")
        self.public = _text(public)
        self.private = _text(public + os.urandom(288))
        self.address = base64.b32encode(sha256(public)).decode().lower().rstrip("=") + ".b32.i2p"


class SamBridge:
    """Its network has one other member, `peer`."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.peer = Keys()
        # The private key that each session was created with, by its id.
        self.sessions = {}
        self._outgoing = queue.Queue()
        self._accepting = queue.Queue()

    def listen(self):
        listener = self.mesh.cleanup.enter_context(socket.create_server(("127.0.0.1", 7656)))
        self.mesh.cleanup.callback(listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self._accept, args=[listener], daemon=True).start()
        return self

    def answer(self):
        """The peer's end of the daemon's next stream to it."""
        connection = self._outgoing.get(timeout=60)
        return Stream(self.mesh).take_over(connection)

    def call(self):
        """The peer's end of a new stream to the daemon, and the key of the session that took it."""
        connection, session = self._accepting.get(timeout=60)
        connection.sendall(f"{self.peer.public}\n".encode())
        return Stream(self.mesh).take_over(connection), self.sessions[session]

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                connection = self.mesh.cleanup.enter_context(listener.accept()[0])
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection):
        # Unbuffered, because the bytes after the last command belong to the stream.
        with contextlib.suppress(OSError), connection.makefile("rb", buffering=0) as lines:
            for line in lines:
                words = line.decode().split()
                command = " ".join(words[:2])
                options = dict(w.split("=", 1) for w in words[2:])
                reply = self._reply(command, options)
                connection.sendall(f"{reply}\n".encode())
                if reply == "STREAM STATUS RESULT=OK":
                    if command == "STREAM CONNECT":
                        return self._outgoing.put(connection)
                    return self._accepting.put((connection, options["ID"]))

    def _reply(self, command, options):
        peer = self.peer
        new = Keys()
        match command:
            case "HELLO VERSION":
                return "HELLO REPLY RESULT=OK VERSION=3.1"
            case "DEST GENERATE":
                return f"DEST REPLY PUB={new.public} PRIV={new.private}"
            case "NAMING LOOKUP" if options["NAME"] == peer.address:
                return f"NAMING REPLY RESULT=OK NAME={peer.address} VALUE={peer.public}"
            case "NAMING LOOKUP":
                return f"NAMING REPLY RESULT=KEY_NOT_FOUND NAME={options['NAME']}"
            case "SESSION CREATE":
                key = options["DESTINATION"].replace("TRANSIENT", new.private)
                self.sessions[options["ID"]] = key
                return f"SESSION STATUS RESULT=OK DESTINATION={key}"
            case _ if options["ID"] not in self.sessions:
                return "STREAM STATUS RESULT=INVALID_ID"
            case "STREAM CONNECT" if options["DESTINATION"] not in (peer.public, peer.address):
                return "STREAM STATUS RESULT=CANT_REACH_PEER"
            case "STREAM CONNECT" | "STREAM ACCEPT":
                return "STREAM STATUS RESULT=OK"
        return "STREAM STATUS RESULT=I2P_ERROR"


def _text(data):
    return base64.b64encode(data, b"-~").decode()
