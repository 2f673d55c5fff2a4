"""Whole configs, given to Python's Reticulum and to the node: both must do the same."""

import contextlib
import socket
import subprocess
import sys

import pytest

from mesh import ctl, wait_for
from mesh.process import listening

PYTHON = """import sys, RNS
RNS.Reticulum(sys.argv[1])
print("has started", flush=True)
sys.stdin.read()"""

LISTENER = "type = TCPServerInterface\nlisten_ip = 127.0.0.1\nlisten_port = {port}"


def tcp(*ports):
    return {f"tcp 127.0.0.1:{port}" for port in ports}


def config(*interfaces, reticulum="share_instance = no"):
    """An interface is its lines, in which `{port}` is 4200 for the first, 4201 for the next."""
    sections = [
        ("" if lines.startswith("[") else f"[[I{n}]]\n") + lines.replace("{port}", str(4200 + n))
        for n, lines in enumerate(interfaces)
    ]
    return "\n".join(["[reticulum]", reticulum, "[interfaces]", *sections, ""])


def listener(lines="enabled = yes", name=None):
    return (f"[[{name}]]\n" if name else "") + f"{LISTENER}\n{lines}"


def folder_with(mesh, text):
    folder = mesh.new_folder()
    (folder / "config").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


def under_python(folder):
    """What listens, or None if the config is refused."""
    command = [sys.executable, "-c", PYTHON, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as python:
        started = any(b"has started" in line for line in python.stdout)
        sockets = of_interest(python.pid)
        python.kill()
    return sockets if started else None


def of_interest(pid):
    """The interfaces' sockets and the shared instance, without either program's control sockets."""
    return {
        name
        for name in listening(pid)
        if name.rpartition(":")[2] in map(str, range(4200, 4300))
        or ("@rns/" in name and not name.endswith("/rpc"))
    }


ONE = config(listener())
YES = ["yes", "Yes", "TRUE", "true", "On", "1", '"yes"']
NO = ["no", "NO", "False", "oFF", "0"]
BACKBONE = "type = BackboneInterface\nenabled = yes\n"

ACCEPTED = {
    "a byte-order mark": ("\ufeff" + ONE, tcp(4200)),
    "CRLF": (ONE.replace("\n", "\r\n"), tcp(4200)),
    "tabs and no last line end": (
        ONE.replace(" = ", "\t=\t").replace("\n", " \n\t")[:-2],
        tcp(4200),
    ),
    "each spelling of a boolean": (
        config(*(listener(f"enabled = {word}") for word in YES + NO)),
        tcp(*range(4200, 4200 + len(YES))),
    ),
    "enabled with interface_enabled": (
        config(
            listener("interface_enabled = True"),
            listener("interface_enabled = no\nenabled = yes"),
            listener("interface_enabled = yes\nenabled = no"),
            listener("interface_enabled = False"),
            listener("interface_enabled = no\nenabled = no"),
            listener(""),
            listener("Enabled = yes"),
        ),
        tcp(4200, 4201, 4202),
    ),
    "quotes": (
        config(
            listener().replace("127.0.0.1", '"127.0.0.1"'),
            listener().replace("{port}", "'{port}'"),
            listener().replace("TCPServerInterface", '"""TCPServerInterface"""'),
            listener('"enabled" = yes', name='"In quotes"'),
        ),
        tcp(4200, 4201, 4202, 4203),
    ),
    "inline comments": (
        config(
            listener("enabled = yes# no", name="A").replace("]]", "]] # on the roof"),
            listener("enabled = no # yes"),
            listener("# enabled = yes"),
            listener().replace("{port}", '"{port}" # was 4299'),
        ),
        tcp(4200, 4203),
    ),
    "a long value that looks like settings": (
        config(listener("notes = '''once:\nenabled = yes\n[[Old]]\n'''"), listener()),
        tcp(4201),
    ),
    "lists": (
        config(
            listener("enabled = yes\nnotes = a, 'b, c', d,\nnothing = ,"),
            reticulum=f"share_instance = no\nremote_management_allowed = {'a' * 32}, {'b' * 32},",
        ),
        tcp(4200),
    ),
    "unknown keys and sections": (
        "stray = 1\n"
        + config(listener("enabled = yes\ncolour = red"), reticulum="share_instance = no\nx = y")
        + "[other]\n[[Listener]]\n"
        + listener().format(port=4201),
        tcp(4200),
    ),
    "disabled interfaces that could not start": (
        config("enabled = no", "", "type = Nothing", "type = UDPInterface\nport = x", listener()),
        tcp(4204),
    ),
    "nested sub-interfaces": (
        config(
            listener("enabled = no\n[[[Inner]]]\nenabled = yes"),
            listener("enabled = yes\n[[[Inner]]]\nenabled = no\nlisten_port = 4299"),
            "type = RNodeMultiInterface\nport = /dev/null\n[[[Radio]]]\ninterface_enabled = yes",
        ),
        tcp(4201),
    ),
    "names that are not ASCII": (
        config(listener(name="Dach Süd"), listener(name="屋根 📡"), listener(name="a.b = c")),
        tcp(4200, 4201, 4202),
    ),
    "a name with a hash sign": (config(listener(name="Roof #2")), tcp(4200)),
    "numbers as Python reads them": (
        config(listener().replace("{port}", "4_200"), listener().replace("{port}", "+0{port}")),
        tcp(4200, 4201),
    ),
    "a value taken from another key": (
        config(
            listener("enabled = yes\nhome = 127.0.0.1").replace("ip = 127.0.0.1", "ip = %(home)s")
        ),
        tcp(4200),
    ),
    "other names for an address": (
        config(
            listener().replace("listen_port", "port"),
            listener().replace("listen_ip = 127.0.0.1", "device = lo"),
            BACKBONE + "listen_on = 127.0.0.1\nport = {port}",
            BACKBONE + "listen_ip = 127.0.0.1\nlisten_port = {port}",
        ),
        tcp(4200, 4201, 4202, 4203),
    ),
    "UDP": (
        config(
            "type = UDPInterface\nenabled = yes\nport = {port}\n"
            "listen_ip = '127.0.0.1'\nforward_ip = 127.0.0.2"
        ),
        {"udp 127.0.0.1:4200"},
    ),
    "a path from the home folder": (
        config(listener(), reticulum="share_instance = no\nnetwork_identity = ~/network"),
        tcp(4200),
    ),
    "an empty file": ("", {"u_str @rns/default"}),
    "sections in capitals": (
        ONE.replace("[reticulum]", "[Reticulum]").replace("[interfaces]", "[INTERFACES]"),
        {"u_str @rns/default"},
    ),
    "a named shared instance": (config(reticulum='instance_name = "roof"'), {"u_str @rns/roof"}),
    "a shared instance over TCP": (
        config(reticulum="shared_instance_type = tcp\nshared_instance_port = 4250"),
        tcp(4250),
    ),
}


@pytest.mark.parametrize("case", ACCEPTED)
def test_the_node_listens_where_python_does(mesh, case):
    text, expected = ACCEPTED[case]
    assert under_python(folder_with(mesh, text)) == expected
    node = mesh.node_in(folder_with(mesh, text)).start()
    assert of_interest(node.process.pid) == expected


def in_reticulum(line):
    return config(reticulum=f"share_instance = no\n{line}")


# The line to blame ends in this comment.
HERE = " # here"
REFUSED = {
    "a word that is no boolean": (config(listener("enabled = y" + HERE)), "yes or no"),
    "an empty boolean": (in_reticulum("enable_transport =" + HERE), "yes or no"),
    "a comment after a semicolon": (config(listener("enabled = yes ; on" + HERE)), "yes or no"),
    "a line that starts with a semicolon": (in_reticulum("; a note" + HERE), "key = value"),
    "a colon for an equals sign": (in_reticulum("enable_transport: yes" + HERE), "key = value"),
    "a key twice": (config(listener("enabled = no\nenabled = yes" + HERE)), "already"),
    "an interface twice": (config("[[A]]", "[[A]]" + HERE), "already"),
    "brackets that do not match": (config("[[A]" + HERE), "brackets"),
    "a section too deep": (config("[[[A]]]" + HERE), "nested"),
    "an open quote": (config(listener('passphrase = "hunter2' + HERE)), "quotes"),
    "a list as a passphrase": (
        config(listener("enabled = yes\npassphrase = hunter2, x" + HERE)),
        "put the value in quotes",
    ),
    "a port that is no number": (ONE.replace("4200", "42oo" + HERE), "whole number"),
    "a port out of range": (ONE.replace("4200", "70000" + HERE), "out of range"),
    "an enabled interface without a type": (config(f"[[A]]{HERE}\nenabled = yes"), "`type`"),
    "a bad number on a disabled interface": (config("bitrate = fast" + HERE), "whole number"),
    "a duty cycle with a per cent sign": (
        config("enabled = yes\ntype = RNodeInterface\nport = x\nairtime_limit_long = 1%" + HERE),
        "number",
    ),
    "a bad gravity": (config(listener("enabled = yes\ngravity = low" + HERE)), "whole number"),
    "a bad burst time": (config(listener("enabled = yes\nic_burst_hold = 1m" + HERE)), "number"),
    "a bad default rate": (in_reticulum("default_ar_target = 1h" + HERE), "whole number"),
    "a bad log level": (f"{ONE}[logging]\nloglevel = debug{HERE}", "whole number"),
    "a short identity hash": (in_reticulum("remote_management_allowed = abcd" + HERE), "32"),
    "a reference to no key": (in_reticulum("instance_name = %(nothing)s" + HERE), "no key"),
    "Latin-1": (config("[[Süd]]" + HERE).encode("latin-1"), "UTF-8"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_python_refuses_is_refused_with_the_line_and_the_cause(mesh, case):
    text, cause = REFUSED[case]
    assert under_python(folder_with(mesh, text)) is None
    folder = folder_with(mesh, text)
    line = (folder / "config").read_bytes().split(HERE.encode())[0].count(b"\n") + 1
    node = mesh.node_in(folder)
    with pytest.raises(AssertionError, match="did not start"):
        node.start()
    assert node.process.returncode == 1
    assert f"{folder}/config, line {line}: " in node.log and cause in node.log
    assert "hunter2" not in node.log
    assert [path.name for path in folder.iterdir()] == ["config"]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_is_read_though_python_refuses_it(mesh, encoding):
    text = ("\ufeff" + config(listener(name="Süd"), listener(""))).replace("\n", "\r\n")
    assert under_python(folder_with(mesh, text.encode(encoding))) is None
    node = mesh.node_in(folder_with(mesh, text.encode(encoding))).start()
    assert of_interest(node.process.pid) == tcp(4200)
    assert "Süd" in node.ctl("interface", "list").out


def online(node):
    return {each["name"]: each["online"] for each in node.json("interface", "list")}


CANNOT_RUN = {
    "Custom": "type = MyOwnInterface",
    "No address": "type = TCPServerInterface",
    "No device": "type = TCPServerInterface\ndevice = nothing0\nlisten_port = {port}",
    "Port taken": LISTENER.format(port=4200),
    "Bluetooth": "type = RNodeInterface\nport = ble://\nfrequency = 868000000\n"
    "bandwidth = 125000\nspreadingfactor = 7\ncodingrate = 5",
}


def test_each_interface_that_cannot_run_is_named_and_the_others_run(mesh):
    broken = [f"[[{name}]]\nenabled = yes\n{lines}" for name, lines in CANNOT_RUN.items()]
    text = config(listener(name="Good"), "[[Off]]\ntype = MyOwnInterface", *broken)
    node = mesh.node_in(folder_with(mesh, text)).start()
    assert of_interest(node.process.pid) == tcp(4200)
    loud = [line for line in node.log.splitlines() if "ERROR" in line and "NOT RUNNING" in line]
    assert {line.split("`")[1] for line in loud} == set(CANNOT_RUN)
    assert online(node) == {"Good": True, "Off": False} | dict.fromkeys(CANNOT_RUN, False)


def rivals(kind, ports):
    """Two interfaces for each port. The first is slower to open, as it must look its device up."""
    section = "[[{} {port}]]\nenabled = yes\ntype = {kind}\nlisten_port = {port}\n{}"
    places = {"First": "device = lo", "Second": "listen_ip = 0.0.0.0"}
    pairs = [
        section.format(*place, kind=kind, port=port) for port in ports for place in places.items()
    ]
    winners = {f"{name} {port}": name == "First" for port in ports for name in places}
    return config(*pairs), winners


@pytest.mark.parametrize("kind", ["TCPServerInterface", "BackboneInterface", "UDPInterface"])
def test_of_two_interfaces_that_want_one_port_the_first_in_the_config_gets_it(mesh, kind):
    text, winners = rivals(kind, range(4200, 4210))
    node = mesh.node_in(folder_with(mesh, text)).start()
    assert online(node) == winners


def test_the_first_in_the_config_also_gets_a_port_that_another_program_gives_up(mesh):
    ports = range(4200, 4210)
    text, winners = rivals("TCPServerInterface", ports)
    with contextlib.ExitStack() as held:
        for port in ports:
            held.enter_context(socket.create_server(("127.0.0.1", port)))
        node = mesh.node_in(folder_with(mesh, text)).start()
        assert not any(online(node).values())
    wait_for(lambda: sum(online(node).values()) == len(ports), "the next attempts")
    assert online(node) == winners


def test_a_serial_device_that_is_not_plugged_in_is_named_and_waited_for(mesh):
    text = config("[[Radio]]\nenabled = yes\ntype = SerialInterface\nport = /dev/no-such-port")
    node = mesh.node_in(folder_with(mesh, text)).start()
    wait_for(lambda: "cannot open /dev/no-such-port" in node.log, "the error")
    assert "Radio is down: cannot open /dev/no-such-port" in node.ctl("interface", "list").out
    assert [i["online"] for i in node.json("interface", "list")] == [False]


def test_panic_on_interface_error_makes_such_an_interface_stop_the_node(mesh):
    text = config(
        "[[Custom]]\nenabled = yes\ntype = MyOwnInterface",
        reticulum="share_instance = no\npanic_on_interface_error = yes",
    )
    assert "`Custom`" in ctl("--config", folder_with(mesh, text), "node", status=1).err


def test_the_default_folder_is_the_one_that_python_takes(mesh):
    """HOME is the test's folder. One under .config counts only once it has a config."""
    home = mesh.folder
    ports = {".reticulum": "4200", ".config/reticulum": "4201"}
    for name in ports:
        (home / name).mkdir(parents=True)
    for name, port in ports.items():
        (home / name / "config").write_text(ONE.replace("4200", port))
        command = [sys.executable, "-c", "import RNS; print(RNS.Reticulum().configdir)"]
        assert str(home / name) in subprocess.check_output(command, text=True)
        node = mesh.node_in(home / name).start()
        assert ctl("--json", "info").json["id"] == node.id
        node.kill()
