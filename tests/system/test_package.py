"""The Debian package, built from the binary under test."""

import gzip
import os
import re
import subprocess

import pytest

from mesh import ctl, hubs, wait_for
from mesh.packets import Destination
from mesh.system import ROOT

UNIT = "lib/systemd/system/rnshook.service"
# As it is before a test takes another home folder.
_ENVIRONMENT = os.environ | {"CARGO_NET_OFFLINE": "true"}


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    out = tmp_path_factory.mktemp("package")
    build = [ROOT / "packaging/build-deb", "--binary", os.environ["RNS_CTL"], "--out", out]
    output(*build, "--compress", "none", env=_ENVIRONMENT)
    (path,) = out.iterdir()
    yield path
    path.unlink()


@pytest.fixture(scope="module")
def unpacked(package):
    root = package.with_name("root")
    output("dpkg-deb", "--extract", package, root)
    yield root
    (root / "usr/bin/rns-ctl").unlink()


def test_the_package_names_its_version_and_libraries_and_belongs_to_root(package):
    version = ctl("--version").out.split()[1]
    assert output("dpkg-deb", "--field", package, "Version").strip() == version
    assert "@localhost" not in (fields := output("dpkg-deb", "--field", package))
    assert not re.search("@[A-Z]+@", fields) and re.search("Maintainer: .+ <.+@.+>", fields)
    assert "libc6 (>= " in output("dpkg-deb", "--field", package, "Depends")
    rows = [line.split() for line in output("dpkg-deb", "--contents", package).splitlines()]
    assert {(row[0], row[1]) for row in rows} == {
        (mode, "root/root") for mode in ("drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--")
    }


def test_the_main_job_runs_from_the_package_with_the_checkout_out_of_sight(
    unpacked, mesh, monkeypatch
):
    installed = mesh.folder / "rns-ctl"
    hide = f'mount -t tmpfs none {ROOT} && exec {unpacked}/usr/bin/rns-ctl "$@"'
    installed.write_text(f"#!/bin/sh\nexec unshare --mount sh -c '{hide}' - \"$@\"\n")
    installed.chmod(0o755)
    monkeypatch.setenv("RNS_CTL", str(installed))
    monkeypatch.chdir(mesh.folder)

    hub = mesh.hub("A", "B")
    ticket = hub.node.ticket("admin", "--expires", "1h")
    ctl("--ticket", ticket, "hook", "load", "stock:announce_filter", "--set", "block_apps=a.spam")
    spam = Destination("a.spam")
    good = Destination("a.good")
    hub["A"].send(spam.announce(), good.announce())
    hub["B"].expect(destination=good.hash)
    wait_for(lambda: hub.node.hook("announce_filter")["dropped"] == 1, "the drop")
    assert set(hub.node.paths()) == {good.hash.hex()}
    ctl("hook", "new", "mine")
    assert (mesh.folder / "mine/Cargo.toml").is_file()


def test_each_command_has_a_manual_page_that_renders(unpacked):
    manuals = unpacked / "usr/share/man"
    for page, phrase in {
        "rns-ctl": "rns-ctl-hook(1)",
        "rns-ctl-node": "--relay",
        "rns-ctl-hook-load": "--confirm-within",
        "rns-ctl-ticket-create": "--expires",
    }.items():
        text = output(
            "man", "--warnings", "-M", manuals, page, env=os.environ | {"MANWIDTH": "200"}
        )
        assert phrase in text and "warning:" not in text


def test_bash_zsh_and_fish_have_completions(unpacked):
    share = unpacked / "usr/share"
    bash = """source "$0"; COMP_WORDS=(rns-ctl hook rol) COMP_CWORD=2
        $(complete -p rns-ctl | sed 's/.*-F //; s/ .*//') rns-ctl rol hook; echo $COMPREPLY"""
    assert output("bash", "-c", bash, share / "bash-completion/completions/rns-ctl") == "rollback\n"
    fish = f"source {share}/fish/vendor_completions.d/rns-ctl.fish; complete -C 'rns-ctl hook rol'"
    assert output("fish", "--no-config", "-c", fish).startswith("rollback")
    zsh = "fpath+=$0; autoload compinit; compinit -uD; autoload +X $_comps[rns-ctl]; which _rns-ctl"
    assert "rollback" in output("zsh", "-fc", zsh, share / "zsh/vendor-completions")


def test_the_package_carries_the_reticulum_license_as_its_crates_have_it(unpacked):
    documents = unpacked / "usr/share/doc/rnshook"
    licence = "Reticulum License\n" + (documents / "copyright").read_text().split("License\n\n")[-1]
    notices = gzip.decompress((documents / "third-party.gz").read_bytes()).decode()
    assert "harm to human beings" in licence and licence.split("\n", 1)[1] in notices
    assert "wasmtime v" in notices and "rns-net v" in notices


def test_systemd_accepts_the_unit_and_finds_it_confined(unpacked, tmp_path):
    unit = tmp_path / "rnshook.service"
    unit.write_text((unpacked / UNIT).read_text().replace("=/usr/bin/", f"={unpacked}/usr/bin/"))
    manuals = os.environ | {"MANPATH": str(unpacked / "usr/share/man")}
    assert output("systemd-analyze", "verify", "--recursive-errors=no", unit, env=manuals) == ""
    # Exposure is on a scale of 100, on which a unit with no confinement has 96.
    assert "OK" in output("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)


def test_the_hubs_package_has_a_hub_that_runs_a_manual_and_a_confined_unit(
    mesh, admin, monkeypatch
):
    build = [ROOT / "packaging/build-deb", "--package", "rnshook-hub", "--binary", hubs.program()]
    out = mesh.new_folder()
    root = mesh.new_folder()
    output(*build, "--out", out, "--compress", "none", env=_ENVIRONMENT)
    (package,) = out.iterdir()
    output("dpkg-deb", "--extract", package, root)
    assert output("dpkg-deb", "--info", package, "conffiles") == "/etc/default/rnshook-hub\n"
    package.unlink()

    assert "--domain" in output("man", "-M", root / "usr/share/man", "rnshook-hub")
    notices = gzip.decompress((root / "usr/share/doc/rnshook-hub/third-party.gz").read_bytes())
    assert b"iroh-relay v" in notices and b"rns-net v" not in notices
    unit = root / "lib/systemd/system/rnshook-hub.service"
    unit.write_text(unit.read_text().replace("=/usr/bin/", f"={root}/usr/bin/"))
    manuals = os.environ | {"MANPATH": str(root / "usr/share/man")}
    assert output("systemd-analyze", "verify", "--recursive-errors=no", unit, env=manuals) == ""
    assert "OK" in output("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)

    monkeypatch.setattr(hubs, "program", lambda: root / "usr/bin/rnshook-hub")
    admin.add(hubs.HubServer(mesh, admin).start())
    assert admin.member("roof").id == admin.members()["roof"]["id"]
