"""Runs the launchers on a PATH that holds only the fakes and a few plain tools, so no real service is met."""

import os
import pty
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

LAUNCH = Path(__file__).parents[2] / "launch"
TOOLS = "awk bash cat cp date dirname env flock grep gzip ls mkdir mktemp mv rm sed setsid sh sleep tar touch"
PATIENCE = 300  # Seconds. Only a hang should outlast it, however busy the machine.


class Sandbox:
    """The fakes keep their state, and a record of their calls, in `folder`."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        commands = folder / "bin"
        commands.mkdir()
        (folder / "calls").mkdir()
        os.mkfifo(folder / "silence")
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

    def start(self, script, *arguments, output=subprocess.PIPE, **env):
        """As from a shell: in the foreground of `output` if that is a terminal, and with no signal ignored."""
        terminal = ["--ctty"] if output >= 0 and os.isatty(output) else []
        process = subprocess.Popen(
            ["setsid", *terminal, "env", "--default-signal", LAUNCH / script, *arguments],
            env=self.env | env,
            cwd=self.folder,
            text=True,
            stdin=output if terminal else subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
        self.started.append(process)
        return process

    def interrupt(self, how, *command, **env):
        """Starts a launcher on a terminal, and ends it in that way once both processes run. Returns its status."""
        window, terminal = os.pipe() if how == "ctrl-c with tee" else pty.openpty()
        launcher = self.start(*command, output=terminal, **env)
        os.close(terminal)
        with open(window, "rb", buffering=0) as reader:
            self.wait_for("ready.0", "ready.1")
            if how == "ctrl-c":
                os.write(window, b"\x03")
            elif how == "closed terminal":
                reader.close()
                os.killpg(launcher.pid, signal.SIGHUP)  # The shell passes it on to its job.
            elif how == "ctrl-c with tee":
                reader.close()
                os.killpg(launcher.pid, signal.SIGINT)
            else:
                launcher.send_signal(signal.Signals[how])
            return launcher.wait(PATIENCE)

    def saved(self):
        return len(list(self.folder.glob("saved.*")))

    def finish(self, process):
        stdout, stderr = process.communicate(timeout=PATIENCE)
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
        deadline = time.monotonic() + PATIENCE
        while not all((self.folder / name).exists() for name in names):
            assert time.monotonic() < deadline, f"{names} did not appear"
            time.sleep(0.02)


@pytest.fixture
def sandbox(tmp_path):
    sandbox = Sandbox(tmp_path)
    yield sandbox
    (tmp_path / "over").touch()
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
