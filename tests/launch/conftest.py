"""Runs the launchers on a PATH that holds only the fakes and a few plain tools, so no real service is met."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch"
TOOLS = "awk bash cat chmod cp date dirname env flock grep gzip ls mkdir mktemp rm sed sh sleep tar touch"


class Sandbox:
    """The fakes keep their state, and a record of their calls, in `folder`."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        commands = folder / "bin"
        commands.mkdir()
        (folder / "calls").mkdir()
        for tool in TOOLS.split():
            if path := shutil.which(tool):
                (commands / tool).symlink_to(path)
        for fake in (Path(__file__).parent / "fakes").iterdir():
            script = f"#!{shutil.which('bash')}\n{fake.read_text()}"
            (commands / fake.stem).write_text(script)
            (commands / fake.stem).chmod(0o755)
        self.env = {"PATH": str(commands), "FAKE": str(folder), "HOME": str(folder), "PYTHON": sys.executable}

    def plan(self, *attempts):
        """What the fake mp-jax does: one string for each attempt, with a word for each process."""
        (self.folder / "plan").write_text("".join(f"{attempt}\n" for attempt in attempts))

    def start(self, script, *arguments, **env):
        process = subprocess.Popen(
            [LAUNCH / script, *arguments],
            env=self.env | env,
            cwd=self.folder,
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        self.started.append(process)
        return process

    def finish(self, process):
        stdout, stderr = process.communicate(timeout=20)
        return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)

    def run(self, script, *arguments, **env):
        return self.finish(self.start(script, *arguments, **env))

    def calls(self, name):
        """The arguments of each call of a fake."""
        path = self.folder / "calls" / name
        records = path.read_text().split("\0\x1e")[:-1] if path.exists() else []
        return [record.split("\0") for record in records]

    def environment(self, process):
        lines = (self.folder / f"env.{process}").read_text().splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line)

    def wait_for(self, *names):
        deadline = time.monotonic() + 15
        while not all((self.folder / name).exists() for name in names):
            assert time.monotonic() < deadline, f"{names} did not appear"
            time.sleep(0.02)


@pytest.fixture
def sandbox(tmp_path):
    sandbox = Sandbox(tmp_path)
    yield sandbox
    for process in sandbox.started:
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


@pytest.fixture
def awkward():
    """Arguments that break any launcher which does not quote."""
    return [
        "two words",
        "it's",
        '"q"',
        "$HOME",
        "`date`",
        "a;b&c",
        "*",
        "",
        "a\\b",
        "line\nbreak",
        "(1, 2)",
        "é",
    ]
