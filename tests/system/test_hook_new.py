"""`hook new`: each language's project builds at once, outside the checkout and offline."""

import contextlib
import subprocess

import pytest

from mesh import ctl
from mesh.guests import LANGUAGES, build_environment, cargo_turn
from mesh.packets import Packet
from mesh.system import ROOT

pytestmark = [pytest.mark.usefixtures("mesh"), pytest.mark.timeout(600)]


def run(project, *command, succeeds=True):
    done = subprocess.run(
        command, cwd=project, env=build_environment(), capture_output=True, text=True
    )
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextlib.contextmanager
def new_project(folder, language):
    with cargo_turn() if language == "rust" else contextlib.nullcontext():
        project = folder / "with a space" / "far-filter"
        project.parent.mkdir()
        made = ctl("hook", "new", project.name, "--lang", language, cwd=project.parent)
        assert made.out.strip() == project.name and "./build" in made.err
        yield project


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_new_project_builds_the_hop_limit(tmp_path, language):
    with new_project(tmp_path, language) as project:
        for file in project.rglob("*"):
            assert not file.is_symlink() and file.suffix != ".in"
            text = file.read_text() if file.is_file() else ""
            assert "__NAME__" not in text and f"{ROOT}/" not in text, file
        run(project.parent, project / "build")
    module = project / "far-filter.wasm"

    described = ctl("hook", "check", module, "--json").json
    assert (described["points"], described["role"]) == (["PreIngress"], "filter")
    assert described["about"] == "Drops packets that have come too far."
    assert described["params"] == [
        {"name": "max_hops", "default": "32", "help": "The most hops that a packet may have made."}
    ]

    packets = [f"--packet={bytes(Packet(b'd' * 16, b'x', hops=n)).hex()}" for n in (5, 6)]
    trial = ctl("hook", "test", module, "--set", "max_hops=5", *packets, "--json").json
    assert [(event["verdict"], event["logs"]) for event in trial["events"]] == [
        ("continue", []),
        ("drop", [f"dropped a packet for {'64' * 16} after 6 hops"]),
    ]
    assert trial["counters"] == {"too_far": 1}


def test_a_new_rust_project_passes_its_native_test(tmp_path):
    with new_project(tmp_path, "rust") as project:
        assert "1 passed" in run(project, "cargo", "test", "--lib")


@pytest.mark.parametrize(
    ("language", "file", "old", "new", "complaint"),
    [
        ("rust", "src/lib.rs", "hook(PreIngress)", "hook(Tick)", "mismatched types"),
        ("c", "hook.c", "(PreIngress", "(Tick", "no member named 'hops'"),
        ("assemblyscript", "hook.ts", "on_pre_ingress", "on_tick", "on_tick must take a Tick"),
    ],
)
def test_the_wrong_context_for_a_point_does_not_build(
    tmp_path, language, file, old, new, complaint
):
    with new_project(tmp_path, language) as project:
        edit(project / file, old, new)
        assert complaint in run(project, "./build", succeeds=False)
    assert not (project / "far-filter.wasm").exists()


def test_a_c_hook_may_have_several_files(tmp_path):
    with new_project(tmp_path, "c") as project:
        (project / "tick.c").write_text(
            '#include "rnshook.h"\n'
            'RNS_TEXT_PARAM(word, "a \\"word\\"", "What to log.");\n'
            'RNS_HOOK(Tick, tick) { rns_log("%s 100%% %d", word, -7); return RNS_CONTINUE; }\n'
        )
        run(project, "./build")
    trial = ctl("hook", "test", project / "far-filter.wasm", "--set", "max_hops=50", "--json").json
    assert trial["dropped"] == 0 and trial["events"][-1]["logs"] == ['a "word" 100% -7']


def test_an_existing_folder_is_left_alone(tmp_path):
    (tmp_path / "mine").mkdir()
    assert "cannot make the folder" in ctl("hook", "new", "mine", cwd=tmp_path, status=1).err
    assert list((tmp_path / "mine").iterdir()) == []


@pytest.mark.parametrize("arguments", [["two words"], ["9lives"], ["fine", "--lang", "cobol"]])
def test_a_bad_name_or_language_writes_nothing(tmp_path, arguments):
    ctl("hook", "new", *arguments, cwd=tmp_path, status=2)
    assert list(tmp_path.iterdir()) == []
