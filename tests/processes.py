"""Runs `mp-jax` in real processes. They fork from one that has done the imports, which are most of a start's cost."""

import atexit
import contextlib
import fcntl
import importlib
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import termios
from pathlib import Path
from unittest import mock

PATIENCE = 900  # Seconds. Only a hang should outlast it, however busy the machine.

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "pytest",
        "gcsfs",
        "mp_jax.data_prep.synthetic",
        "mp_jax.evaluation.evaluate",
        "mp_jax.training.loop",
        "array_record.python.array_record_data_source",
    ]
)


def _run(words, devices, environment, folder, output, constants, pause):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    descriptor = os.open(output, os.O_WRONLY | os.O_APPEND)
    for standard in (1, 2):
        os.dup2(descriptor, standard)
    if os.isatty(2):
        fcntl.ioctl(2, termios.TIOCSCTTY)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may be running under nohup.

    import fsspec.config
    import jax
    from jax._src import compiler, distributed

    from mp_jax.cli.main import main
    from mp_jax.training.logs import Logs

    fsspec.config.set_conf_env(fsspec.config.conf)
    jax.config.update("jax_num_cpu_devices", devices)
    for name, value in constants.items():
        module, _, constant = name.rpartition(".")
        assert constant in vars(importlib.import_module(module))
        setattr(sys.modules[module], constant, value)

    def write(logs, split, step, values, write=Logs.write):
        if pause and step == pause[0]:
            pause[1].send(None)
            pause[1].recv()
        write(logs, split, step, values)

    def cache_write(*arguments, write=compiler._cache_write):
        """JAX lets only the first process keep its programs, so the second would compile at every start."""
        with mock.patch.object(distributed.global_state, "process_id", 0):
            write(*arguments)

    Logs.write, compiler._cache_write = write, cache_write
    try:
        sys.exit(main(words))
    finally:
        atexit._run_exitfuncs()  # A fork would skip them, and with them the farewell of `jax.distributed`.


class Process:
    """In a session of its own.

    Args:
        output: A terminal or a named pipe to write to, in place of a file.
        constants: New values for those of modules, by their full names.
        pause: A step and a connection. Before it logs that step, the process sends a word and waits for one.
    """

    def __init__(self, words, devices=4, environment=(), folder=".", output=None, constants=(), pause=None):
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        environment, output = os.environ | dict(environment), output or self._log.name
        arguments = [str(word) for word in words], devices, environment, folder, output, dict(constants), pause
        self._process = _FORKS.Process(target=_run, args=arguments)
        self._process.start()

    def wait(self, seconds=PATIENCE):
        """Its status, or None if it is still running after that time."""
        self._process.join(seconds)
        return self._process.exitcode

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def output(self):
        return Path(self._log.name).read_text(errors="replace")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.join()
        self._log.close()


@contextlib.contextmanager
def pair(words, environment=(), folders=(".", "."), **options):
    """Two hosts of two devices each, joined over loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = {"MP_JAX_COORDINATOR": f"127.0.0.1:{probe.getsockname()[1]}", "MP_JAX_NUM_PROCESSES": "2"}
    cluster |= environment
    with contextlib.ExitStack() as stack:
        yield [
            stack.enter_context(Process(words, 2, cluster | {"MP_JAX_PROCESS_ID": str(rank)}, folder, **options))
            for rank, folder in enumerate(folders)
        ]


def finish(*processes, status=0):
    """Their output, once all have ended with that status."""
    statuses = [process.wait() for process in processes]
    output = "".join(process.output() for process in processes)
    assert statuses == [status] * len(processes), output
    return output
