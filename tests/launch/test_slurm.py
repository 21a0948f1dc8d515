import os
import shlex
import signal

import pytest

TRAIN = ["--", "train", "--workdir", "my run"]


def signal_step(sandbox, step):
    """Slurm signals every process of a step."""
    sandbox.wait_for("ready.0", "ready.1", "tasks.listed")
    for pid in (sandbox.folder / f"{step}.pid").read_text().split():
        os.killpg(int(pid), signal.SIGTERM)


def test_one_task_runs_for_each_gpu(sandbox, awkward):
    sandbox.plan("finish")
    options = ["--nodes", "2", "--gpus-per-node", "4", "--sbatch", "--comment=a b"]
    result = sandbox.run("slurm.sh", *options, *TRAIN, *awkward, MP_JAX_COORDINATOR="left over")
    assert result.returncode == 0 and not sandbox.calls("scontrol")
    flags = {"--nodes=2", "--ntasks-per-node=4", "--gpus-per-node=4", "--requeue", "--signal=TERM@180"}
    assert flags | {"--comment=a b"} <= set(sandbox.calls("sbatch")[0])
    assert "--kill-on-bad-exit=1" in sandbox.calls("srun")[0]
    assert sandbox.calls("mp-jax.1") == [[*TRAIN[1:], *awkward]]
    assert sandbox.environment(1)["MP_JAX_DISTRIBUTED"] == "auto"
    assert "MP_JAX_COORDINATOR" not in sandbox.environment(1)


@pytest.mark.parametrize(
    ("plan", "status", "requeues"),
    [
        (["0", "1 137", "finish"], 0, 2),
        (["2"], 2, 0),
        (["3 137"], 3, 0),
        (["23", "75", "finish"], 0, 2),
        (["5", "5", "5"], 5, 2),
        (["0", "0", "0"], 1, 2),
    ],
)
def test_what_is_requeued(sandbox, plan, status, requeues):
    sandbox.plan(*plan)
    assert sandbox.run("slurm.sh", "--max-restarts", "2", *TRAIN).returncode == status
    assert sandbox.calls("scontrol") == [["requeue", "77"]] * requeues


@pytest.mark.parametrize("arguments", [TRAIN, [*TRAIN[:3], "gs://bucket/run"], ["--", "evaluate", "run"]])
def test_the_time_limit_saves_and_requeues(sandbox, arguments):
    sandbox.plan("wait", "finish")
    job = sandbox.start("slurm.sh", *arguments)
    signal_step(sandbox, "tasks")
    assert sandbox.finish(job).returncode == 0
    assert sandbox.saved() == 2 and len(sandbox.calls("scontrol")) == 1


def test_a_cancelled_job_stays_cancelled(sandbox):
    sandbox.plan("wait")
    job = sandbox.start("slurm.sh", *TRAIN)
    signal_step(sandbox, "batch")
    assert sandbox.finish(job).returncode == 143
    assert not sandbox.calls("scontrol")


def test_a_dry_run_prints_what_would_be_submitted(sandbox, awkward):
    printed = sandbox.run("slurm.sh", "--dry-run", *TRAIN, *awkward).stdout
    assert not sandbox.calls("sbatch")
    sandbox.plan("finish")
    sandbox.run("slurm.sh", *TRAIN, *awkward)
    assert shlex.split(printed) == ["sbatch", *sandbox.calls("sbatch")[0]]
