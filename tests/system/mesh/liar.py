"""A hub whose every answer a test can change. Left alone, it is an honest one."""

import base64
import json
import subprocess
import threading

from blake3 import blake3

from .hubs import program
from .system import free_port


def encode(data):
    return base64.b64encode(data).decode()


def flipped(text, index):
    """The same base64 with one bit of this byte changed."""
    data = bytearray(base64.b64decode(text))
    data[index] ^= 1
    return encode(data)


class Letter:
    def __init__(self, envelope, body):
        self.envelope = envelope
        self.body = body
        self.answers = []
        # An envelope starts with its node, and ends in its signature.
        signed = base64.b64decode(envelope)
        self.id = blake3(signed[:-64]).hexdigest(16)
        self.node = signed[:32].hex()


class Liar:
    """`lies` holds functions by an operation's path, which get the call and the honest answer."""

    def __init__(self, mesh):
        self.name = "liar"
        self.lies = {}
        self.heard = []
        self.members = {}
        self.letters = {}
        self.modules = {}
        self._names = []
        self._watchers = []
        self._lock = threading.Lock()
        puppet = program().parent / "examples" / "puppet-hub"
        self._process = subprocess.Popen(
            [puppet, f"127.0.0.1:{free_port()}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        mesh.cleanup.callback(self._process.wait)
        mesh.cleanup.callback(self._process.kill)
        self.address = json.loads(self._process.stdout.readline())["address"]
        threading.Thread(target=self._serve, daemon=True).start()

    def ring(self):
        """Tells every node that it has mail."""
        self.push("/hub/mail/watch", {})

    def push(self, path, item):
        for call in [own for own in self._watchers if own["path"] == path]:
            self._reply(call, item=item)

    def calls(self, path):
        return [call for call in self.heard if call["path"] == path]

    def _serve(self):
        for line in self._process.stdout:
            call = json.loads(line)
            if call["path"].endswith("/watch"):
                self._watchers.append(call)
                if call["path"] == "/hub/mail/watch":
                    self._reply(call, item={})
            else:
                honest = getattr(self, call["path"].replace("/hub", "").replace("/", "_"))
                output = honest(call["caller"], **call["input"])
                output = self.lies.get(call["path"], lambda _, own: own)(call, output)
                is_error = isinstance(output, dict) and "code" in output
                self._reply(call, **{"error" if is_error else "output": output})
            self.heard.append(call)

    def _reply(self, call, **reply):
        with self._lock:
            print(json.dumps({"call": call["call"], **reply}), file=self._process.stdin, flush=True)

    def _hello(self, _, **proof):
        return {}

    def _invite(self, _, offer):
        # The name follows two keys and its length.
        signed = base64.b64decode(offer)
        self._names.append((signed, signed[65 : 65 + signed[64]].decode()))
        return {}

    def _register(self, node, membership, status, **rest):
        name = next(name for offer, name in self._names if offer in base64.b64decode(membership))
        entry = {"membership": membership, "status": status}
        self.members[name] = {"name": name, "id": node, "here": True} | entry
        return {}

    def _remove(self, _, name):
        return self.members.pop(name)

    def _list(self, _, **which):
        return {"members": list(self.members.values())}

    def _mail_post(self, _, envelope, body, **rest):
        letter = Letter(envelope, body)
        self.letters[letter.id] = letter
        self.ring()
        return {}

    def _mail_list(self, _, **which):
        def held(letter):
            return {"envelope": letter.envelope, "answer": "".join(letter.answers[-1:])}

        return {"letters": [held(letter) for letter in self.letters.values()]}

    def _mail_waiting(self, node):
        letters = self.letters.values()
        return [own.envelope for own in letters if own.node == node and not own.answers]

    def _mail_collect(self, _, id):
        return self.letters[id].body

    def _mail_answer(self, _, id, answer, deferred=False):
        self.letters[id].answers += [] if deferred else [answer]
        return {}

    def _module_put(self, _, id, sealed):
        self.modules[id] = base64.b64decode(sealed)
        return {}

    def _module_get(self, _, id, offset=0):
        if id not in self.modules:
            return {"code": "unknown_module", "message": "no"}
        sealed = self.modules[id]
        return {"size": len(sealed), "bytes": encode(sealed[offset : offset + (32 << 10)])}

    def _module_holders(self, _, id):
        return []
