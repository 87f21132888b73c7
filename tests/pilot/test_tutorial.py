"""The pilot's tutorial, as it is typed into a shell, on free ports."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from d2dcache.pilot.local import wait_for
from tests.pages import ROOT

pytestmark = pytest.mark.processes


def free_ports():
    """They lie below those that the system hands out, which an agent might get in the meantime."""
    for port in range(20_000, 30_000):
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port


def with_free_ports(script):
    for port, free in zip(("8000", "8700", "8701", "8702"), free_ports(), strict=False):
        script = re.sub(rf"(?<=[ :]){port}\b", str(free), script)
    return script


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_one_device_gets_the_file_from_the_other_who_is_paid(tmp_path):
    page = with_free_ports((ROOT / "docs" / "pilot.md").read_text())
    *starting, asking = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "no_proxy": "*"}, "text": True}
    log = tmp_path / "log"
    with log.open("w") as out:
        command = ["bash", "-e", "-c", "".join(starting) + "wait"]
        shell = subprocess.Popen(command, stdout=out, stderr=out, start_new_session=True, **options)
    try:
        wait_for(lambda: log.read_text().count("this device offers") == 2, "both offers")
        shown = subprocess.check_output(["bash", "-e", "-c", asking], **options)
    finally:
        os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()
    assert re.findall(r"detail=(\w+)", shown) == ["origin", "peer"]
    assert (tmp_path / "b.mp4").read_bytes() == (tmp_path / "files" / "lesson.mp4").read_bytes()
    assert re.search(r"^ann .* 0\.0005\b", shown, re.MULTILINE), shown
