"""Real processes: two hosts on loopback, signals, and other device counts."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import chex
import jax
import numpy as np
import pytest

from mp_jax.data.records import open_records
from mp_jax.runs.run import Run

KILLS = int(os.environ.get("MP_JAX_TEST_KILLS", 3))
TESTS = Path(__file__).parents[1]
COMMAND = Path(sys.executable).with_name("mp-jax")


@pytest.fixture(scope="module")
def train(tmp_path_factory):
    """train(folder, *overrides) is the command line that trains the toy method there."""
    open_records("synthetic")
    config = tmp_path_factory.mktemp("config") / "toy.py"
    config.write_text(
        "import mp_jax\n\ndef get_config():\n    return mp_jax.new_config('toy_method:Toy', 'synthetic')\n"
    )
    steps = 10 * KILLS + 10
    fields = (
        f"train.steps={steps}",
        f"train.validations={steps // 5}",
        "train.batch_size=8",
        "train.validation_windows=8",
    )
    return lambda folder: [
        "train",
        "--config",
        config,
        "--workdir",
        folder,
        *(f"--config.{field}" for field in fields),
    ]


def start(words, devices=4, command=(COMMAND,), **environment):
    environment = {**os.environ, "PYTHONPATH": str(TESTS), "JAX_NUM_CPU_DEVICES": str(devices), **environment}
    return subprocess.Popen(
        [*command, *words], env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(*processes):
    outputs = [process.communicate(timeout=240)[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * len(processes), outputs
    return "".join(outputs)


def start_pair(words):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cluster = {"MP_JAX_COORDINATOR": address, "MP_JAX_NUM_PROCESSES": "2"}
    return [start(words, 2, **cluster, MP_JAX_PROCESS_ID=str(rank)) for rank in range(2)]


def saves(folder):
    return {path.relative_to(folder) for path in folder.glob("checkpoints/*/latest/*")}


def await_save(folder, process):
    """Returns as soon as a new checkpoint folder appears, and so while it is being written."""
    before = saves(folder)
    while process.poll() is None and not saves(folder) - before:
        time.sleep(0.001)
    assert process.poll() is None, process.communicate()[0]


@pytest.fixture(scope="module")
def undisturbed(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    finish(start(train(folder)))
    return folder


def end(folder):
    return Run.open(folder).latest("network").newest().tree, Run.open(folder).state()


def test_two_hosts_match_one(train, undisturbed, tmp_path):
    launcher = (TESTS.parent / "launch" / "local.sh", "--processes", "2", "--cpu-devices", "2", "--")
    finish(start(train(tmp_path / "run"), command=launcher, MP_JAX=str(COMMAND)))
    chex.assert_trees_all_close(end(tmp_path / "run"), end(undisturbed), rtol=1e-4, atol=1e-6)
    lines = [(folder / "metrics.jsonl").read_text().count("\n") for folder in (tmp_path / "run", undisturbed)]
    assert lines[0] == lines[1]

    printed = finish(*start_pair(["evaluate", tmp_path / "run", "--json", tmp_path / "two.json"]))
    finish(start(["evaluate", undisturbed, "--json", tmp_path / "one.json"]))
    two, one = (
        jax.tree.leaves(json.loads((tmp_path / name).read_text())[0]["metrics"]) for name in ("two.json", "one.json")
    )
    np.testing.assert_allclose(two, one, rtol=1e-4)
    assert printed.count("MMADE") == 1


def test_when_a_host_dies_the_other_exits_and_a_relaunch_finishes(train, undisturbed, tmp_path):
    for victim in (1, 0):
        pair = start_pair(train(tmp_path))
        await_save(tmp_path, pair[0])
        pair[victim].kill()
        pair[victim].communicate()
        killed = time.monotonic()
        pair[1 - victim].communicate(timeout=150)
        print(f"Process {1 - victim} exited {time.monotonic() - killed:.0f} s after the other was killed")
        assert pair[1 - victim].returncode not in (0, 2, 3)  # A status that the launchers retry.
    pair = start_pair(train(tmp_path))
    await_save(tmp_path, pair[0])
    pair[1].send_signal(signal.SIGTERM)
    assert finish(*pair).count("Stopped and saved") == 2
    finish(*start_pair(train(tmp_path)))
    chex.assert_trees_all_close(end(tmp_path), end(undisturbed), rtol=1e-4, atol=1e-6)


def test_a_run_killed_at_random_moments_ends_bit_for_bit_the_same(train, undisturbed, tmp_path):
    chance, mid_save = random.Random(0), 0
    for kill in range(KILLS):
        process = start(train(tmp_path))
        await_save(tmp_path, process)
        time.sleep(chance.uniform(0, 0.15) if kill % 2 else 0)
        process.kill()
        process.communicate()
        mid_save += any(not (tmp_path / path / "manifest.json").exists() for path in saves(tmp_path))
    finish(start(train(tmp_path)))
    print(f"{KILLS} kills, {mid_save} of them in mid-save")
    chex.assert_trees_all_equal(end(tmp_path), end(undisturbed))


def test_sigterm_saves_and_other_device_counts_resume(train, undisturbed, tmp_path):
    for devices in (4, 1):
        process = start(train(tmp_path), devices)
        await_save(tmp_path, process)
        process.send_signal(signal.SIGTERM)
        assert "Stopped and saved" in finish(process)
        assert not Run.open(tmp_path).finished
    finish(start(train(tmp_path), 8))
    chex.assert_trees_all_close(end(tmp_path), end(undisturbed), rtol=1e-4, atol=1e-6)
