"""A real sshd on loopback, and an `ssh` whose config knows it."""

import os
import shutil
import subprocess
from pathlib import Path

from .system import free_port, wait_for


class Sshd:
    """The host `owner` has a plain key. That of `guest` has the forced command for `node`.

    It puts an `ssh` first in the PATH that only adds `-F`, since ssh does not heed HOME.
    """

    def __init__(self, mesh, node, monkeypatch):
        self.folder = folder = mesh.new_folder()
        for name in "host", "owner", "guest", "stranger":
            keygen = ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name]
            subprocess.run(keygen, check=True)
        self.port = free_port()
        programs = Path(os.environ["RNS_CTL"]).parent
        forced = f'restrict,command="rns-ctl --config {node.folder} ssh-serve"'
        keys = {name: (folder / f"{name}.pub").read_text() for name in ("host", "owner", "guest")}
        (folder / "authorized").write_text(f"{keys['owner']}{forced} {keys['guest']}")
        (folder / "known").write_text(f"[127.0.0.1]:{self.port} {keys['host']}")
        (folder / "sshd_config").write_text(f"""
            ListenAddress 127.0.0.1:{self.port}
            HostKey {folder}/host
            AuthorizedKeysFile {folder}/authorized
            PidFile none
            StrictModes no
            UsePAM no
            PasswordAuthentication no
            SetEnv PATH={programs}:/usr/bin:/bin HOME={folder}
        """)
        (folder / "ssh_config").write_text(f"""
            Host *
            HostName 127.0.0.1
            Port {self.port}
            IdentityFile {folder}/%n
            IdentitiesOnly yes
            UserKnownHostsFile {folder}/known
            BatchMode yes
        """)
        wrapper = folder / "ssh"
        wrapper.write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {folder}/ssh_config "$@"\n')
        wrapper.chmod(0o755)
        monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

        script = 'mount -t tmpfs none /run && mkdir /run/sshd && exec /usr/sbin/sshd -D -e -f "$1"'
        command = ["unshare", "--mount", "sh", "-c", script, "-", folder / "sshd_config"]
        with open(folder / "log", "w") as log:
            process = subprocess.Popen(command, stderr=log)
        mesh.cleanup.callback(process.wait)
        mesh.cleanup.callback(process.kill)
        wait_for(lambda: "listening" in (folder / "log").read_text(), "sshd")
