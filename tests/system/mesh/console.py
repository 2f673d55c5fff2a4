"""`rns-ctl web`, and a program at the other end of its WebSocket."""

import http.client
import itertools
import json
import signal
from dataclasses import dataclass
from urllib.parse import parse_qs, urlsplit

from websockets.sync.client import connect

from .follower import Follower
from .system import free_port, wait_for


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Refused(Exception):
    def __init__(self, payload):
        super().__init__(payload["message"])
        self.code = payload["code"]


class Console:
    def __init__(self, mesh, *args, listen=True, env=None):
        own = ("--listen", f"127.0.0.1:{free_port()}") if listen else ()
        self.mesh = mesh
        self._arguments = ("web", *own, *args)
        self._env = env
        self.start()

    def start(self):
        self.program = Follower(self.mesh, *self._arguments, env=self._env)
        self.url = self.program.expect("http://")
        parts = urlsplit(self.url)
        self.port = parts.port
        self.origin = f"http://{parts.netloc}"
        [self.token] = parse_qs(parts.query)["token"]
        self.bearer = {"Authorization": f"Bearer {self.token}"}

    def stop(self):
        """Returns the exit status and standard error."""
        self.program.process.send_signal(signal.SIGINT)
        return self.program.finish()

    def request(self, path, headers=None, method="GET", body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    def session(self, headers=None, query=""):
        socket = connect(
            f"ws://127.0.0.1:{self.port}/ws{query}",
            additional_headers=self.bearer if headers is None else headers,
            max_size=None,
            max_queue=None,
            proxy=None,
        )
        return Session(self.mesh.cleanup.enter_context(socket))


class Session:
    def __init__(self, socket):
        self.socket = socket
        self._ids = itertools.count(1)
        self._waiting = {}
        self.heard = []

    def send(self, kind, id, **payload):
        self.socket.send(json.dumps({"type": f"call.{kind}", "id": id, "payload": payload}))

    def start(self, path, /, **input):
        id = str(next(self._ids))
        self.send("requested", id, operationId=path, input=input)
        return id

    def next(self, id):
        """The next event of one call, as its kind and its payload."""
        while not self._waiting.get(id):
            self.heard.append(self.socket.recv(60))
            event = json.loads(self.heard[-1])
            self._waiting.setdefault(event["id"], []).append(event)
        event = self._waiting[id].pop(0)
        return event["type"].removeprefix("call."), event["payload"]

    def call(self, path, /, **input):
        kind, payload = self.next(self.start(path, **input))
        if kind == "error":
            raise Refused(payload)
        assert kind == "responded"
        return payload

    def refusal(self, path, /, **input):
        """The code with which a call fails."""
        kind, payload = self.next(self.start(path, **input))
        assert kind == "error", payload
        return payload["code"]

    def items(self, path, /, **input):
        """All items of a subscription that completes."""
        id = self.start(path, **input)
        items = []
        while (event := self.next(id))[0] == "responded":
            items.append(event[1])
        assert event[0] == "completed", event
        return items

    def fleet(self):
        return {node["name"]: node for node in self.call("/@console/fleet/list")["nodes"]}

    def wait_until(self, name, reach):
        def found():
            node = self.fleet().get(name)
            return node and node["reach"] == reach and node

        return wait_for(found, f"{name} to be {reach}", 90)
