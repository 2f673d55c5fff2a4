"""Each setting that the installed Python reads is one that the node reads too, or names."""

import ast
import re
from pathlib import Path

import pytest
import RNS

from mesh import ctl
from mesh.system import ROOT

SOURCE = Path(RNS.__file__).parent
RADIO = {"frequency": 868_000_000, "bandwidth": 125_000, "spreadingfactor": 7, "codingrate": 5}
# Where `1` is no valid value.
VALUES = RADIO | {
    "remote_management_allowed": "a" * 32,
    "blackhole_sources": "a" * 32,
    "interface_discovery_sources": "a" * 32,
    "network_identity": "network",
    "fixed_mtu": 500,
    "databits": 8,
    "callsign": "N0CALL",
}
# The reader puts these there itself.
NO_SETTINGS = {"name", "configured_bitrate", "selected_interface_mode", "storagepath"}
NO_SETTINGS |= {"ifac_netname", "ifac_netkey"}
# Those that `Reticulum.py` renames before it hands them on.
RENAMED = {
    "BackboneInterface": {"port", "listen_on"},
    "BackboneClientInterface": {"port", "remote"},
}
UNKNOWN = "is not a setting here"


def keys_in(tree):
    """From `"key" in section`, `section["key"]` and `option == "key"`."""
    keys = set()
    for node in ast.walk(tree):
        match node:
            case ast.Compare(ast.Constant(str(key)), [ast.In()], [ast.Name(section)]):
                keys |= {key} if section in ("c", "subinterface_config") else set()
            case ast.Subscript(ast.Name("c"), ast.Constant(str(key)), ast.Load()):
                keys |= {key} - {"type"}
            case ast.Compare(ast.Name("option"), [ast.Eq()], [ast.Constant(str(key))]):
                keys.add(key)
    return keys - NO_SETTINGS


def definitions(*files):
    trees = (ast.parse(file.read_text()) for file in files)
    kinds = ast.ClassDef, ast.FunctionDef
    return {n.name: n for tree in trees for n in ast.walk(tree) if isinstance(n, kinds)}


READER = definitions(SOURCE / "Reticulum.py")
CLASSES = definitions(*(SOURCE / "Interfaces").glob("*.py"))
TYPES = set(re.findall(r"\['type'\] == '(\w+)'", ast.unparse(READER["_synthesize_interface"])))
COMMON = keys_in(READER["_synthesize_interface"]) - {"target_host"}.union(*RENAMED.values())


def lines(keys):
    """With one that nobody knows, to show that such a key is noticed."""
    return "".join(f"{key} = {VALUES.get(key, 1)}\n" for key in sorted(keys | {"colour"}))


def warnings(mesh, text):
    """The node ends on the last interface, before it has opened any."""
    folder = mesh.new_folder(f"{text}\n[[Last]]\nenabled = yes\ntype = None")
    log = ctl("--config", folder, "node", "--bind", "127.0.0.1", status=1).err
    assert "`Last`" in log, log
    return re.findall(r"line \d+: `(\w+)` (.*)", log)


def unknown(found):
    return {key for key, remark in found if UNKNOWN in remark}


def test_the_source_is_still_written_as_this_test_expects():
    assert len(TYPES) >= 14 and len(COMMON) >= 45 and len(keys_in(READER["__apply_config"])) >= 45
    assert all(keys_in(CLASSES[kind]) for kind in TYPES)


def test_the_settings_of_the_instance(mesh):
    keys = keys_in(READER["__apply_config"])
    logging = {key for key in keys if key.startswith("log")}
    text = f"[logging]\n{lines(logging)}[reticulum]\n{lines(keys - logging)}[interfaces]"
    found = warnings(mesh, text.replace("loglevel = 1", "loglevel = 4"))
    assert unknown(found) == {"colour"}
    manual = (ROOT / "docs/configuration.md").read_text()
    idle = {key for key, remark in found if "no effect" in remark} - {"colour"}
    assert not {key for key in idle if f"`{key}`" not in manual}


@pytest.mark.parametrize("kind", sorted(TYPES))
def test_the_settings_of_each_type_of_interface(mesh, kind):
    keys = keys_in(CLASSES[kind]) | RENAMED.get(kind, set())
    radio = ""
    if kind == "RNodeMultiInterface":
        of_device = {"port", "id_callsign", "id_interval", "enabled"}
        keys, radio = keys & of_device, f"[[[Radio]]]\n{lines(keys - of_device)}"
    text = "[reticulum]\npanic_on_interface_error = yes\n[interfaces]\n[[A]]\n"
    found = warnings(mesh, f"{text}type = {kind}\n{lines(keys | COMMON)}{radio}")
    assert unknown(found) == {"colour"}
