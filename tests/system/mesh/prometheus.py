"""Metrics, as Prometheus would read them."""

import subprocess

from .system import CACHE


def checked_samples(text):
    """Each sample's value by its name and labels, once promtool has no complaint."""
    command = [CACHE / "promtool", "check", "metrics"]
    checked = subprocess.run(command, input=text, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, ""), text
    lines = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    # Prometheus refuses a series that comes twice, which promtool does not look for.
    assert len(dict(lines)) == len(lines), text
    return {series: float(value) for series, value in lines}
