"""The pipe interface, under Python and under the node."""

import json
import sys
import time

from mesh import wait_for
from mesh.far_ends import AccessCode, Stream

# Notes its arguments, and joins its standard streams to a TCP port until either side ends.
RELAY = """
import json, os, pathlib, select, socket, sys
pathlib.Path(__file__).with_name("arguments").write_text(json.dumps(sys.argv[2:]))
far = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
while True:
    source = select.select([0, far.fileno()], [], [])[0][0]
    if not (data := os.read(source, 4096)):
        break
    os.write(1 if source else far.fileno(), data)
"""


def start(mesh, either, arguments="", **settings):
    far = Stream(mesh).listen()
    script = mesh.folder / "the relay.py"
    script.write_text(RELAY)
    command = f'{sys.executable} "{script}" {far.address[1]} {arguments}'
    either.start({"Pipe": {"type": "PipeInterface", "command": command} | settings})
    either.wait_until_up("Pipe")
    return far


def test_a_command_is_split_at_its_quotes_but_no_shell_runs_it(mesh, either):
    far = start(mesh, either, r"""'two words' "it's" one\ more a"b c"d '' $HOME * ; end""")
    either.check_carries(far)
    expected = ["two words", "it's", "one more", "ab cd", "", "$HOME", "*", ";", "end"]
    assert json.loads((mesh.folder / "arguments").read_text()) == expected


def test_the_access_code_has_8_bytes(mesh, either):
    either.check_carries(start(mesh, either, **AccessCode.settings), AccessCode(8).wrap)


def test_a_command_that_ends_is_run_again_after_respawn_delay(mesh, either):
    # Longer than the default, so that a slow machine cannot make up the difference.
    far = start(mesh, either, respawn_delay=6.5)
    either.check_carries(far)
    ended = time.monotonic()
    far.unplug()
    far.listen()
    wait_for(lambda: len(far.connections) == 2, "the second run")
    assert far.connections[1] - ended >= 6.5
    either.wait_until_up("Pipe")
    either.check_carries(far)


def test_a_hash_sign_in_a_command_starts_no_comment(mesh, either):
    script = mesh.folder / "arguments.sh"
    script.write_text(f'cd {mesh.folder}; printf "%s\\n" "$@" >new; mv new given; cat >/dev/null')
    command = f"""'sh {script} --room #mesh "a\\$b" --encrypt'"""
    either.start({"Pipe": {"type": "PipeInterface", "command": command}})
    given = mesh.folder / "given"
    wait_for(given.exists, "the arguments")
    assert given.read_text().split() == ["--room", "#mesh", "a\\$b", "--encrypt"]
