"""Every way to end a run, short of a kill, saves it."""

import multiprocessing
import os
import pty
import select
import shutil
import signal
import sys

import chex
import pytest
import tiny
from processes import Process, finish
from toy_method import LONGER

import mp_jax
from mp_jax.runs.run import Run
from mp_jax.training.logs import Logs


@pytest.fixture
def run(unfinished):
    """A run whose last stage has yet to begin."""
    (unfinished.folder / "checkpoints" / "network").rmtree()
    return unfinished


@pytest.fixture
def signal_at_step_15(monkeypatch):
    """Call it with the signals. The handlers are those of a program started from a terminal."""

    def arrange(*numbers):
        def write(logs, split, step, values, write=Logs.write):
            for number in numbers if step == 15 else ():
                signal.raise_signal(number)
            write(logs, split, step, values)

        monkeypatch.setattr(Logs, "write", write)

    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGHUP: lambda *_: sys.exit(129)}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield arrange
    for number, handler in before.items():
        signal.signal(number, handler)


def saved(run):
    return run.latest("network").steps()[0]


def test_sigterm_saves_and_returns(run, signal_at_step_15):
    signal_at_step_15(signal.SIGTERM)
    assert mp_jax.train(None, run.folder) is False
    assert saved(run) > 15 and not run.finished


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_saves_first_unless_it_is_pressed_again(run, signal_at_step_15, presses):
    signal_at_step_15(*[signal.SIGINT] * presses)
    with pytest.raises(KeyboardInterrupt):
        mp_jax.train(None, run.folder)
    assert saved(run) > 15 if presses == 1 else saved(run) == 10
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_run_under_nohup_goes_on(run, signal_at_step_15):
    signal_at_step_15(signal.SIGHUP)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    assert mp_jax.train(None, run.folder)


def interrupt(run, devices, output, reader):
    """Trains with its output on a terminal or a pipe, whose reader goes away at step 15. Returns the status."""
    mine, its = multiprocessing.Pipe()
    options = {"output": output, "pause": (15, its), "constants": {"mp_jax.progress._LINE_SECONDS": 0}}
    with Process(["train", "--workdir", run.folder], devices, **options) as process:
        its.close()
        while mine not in select.select([mine, reader], [], [])[0]:
            os.read(reader, 4096)
        mine.recv()
        os.close(reader)
        mine.send(None)
        return process.wait()


def test_a_closed_terminal_saves(run):
    window, terminal = pty.openpty()
    with open(terminal, "rb"):
        assert interrupt(run, 4, os.ttyname(terminal), window) == 129
    assert saved(run) > 15


def test_a_broken_pipe_saves_and_other_device_counts_resume(tmp_path):
    mp_jax.train(tiny.config("toy", **{**LONGER, "train__learning_rate": 1e-3, "train__batch_size": 8}), tmp_path / "a")
    whole = Run.open(tmp_path / "a")
    run = Run.open(shutil.copytree(whole.folder, tmp_path / "b", ignore=shutil.ignore_patterns("FINISHED", "network")))
    os.mkfifo(pipe := tmp_path / "pipe")
    assert interrupt(run, 1, pipe, os.open(pipe, os.O_RDWR)) == 141
    assert saved(run) > 15
    with Process(["train", "--workdir", run.folder], 8) as process:
        finish(process)
    ends = [(each.latest("network").newest().tree, each.state()) for each in (run, whole)]
    chex.assert_trees_all_close(*ends, rtol=1e-4, atol=1e-6)
