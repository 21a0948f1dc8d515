import shlex

import pytest

TPU = ["--name", "pod", "--zone", "z", "--accelerator", "v5litepod-16", "--runtime", "r", "--pause", "0"]
URL = "git+https://example.invalid/mp-jax@v1"
RUN = ["tpu.sh", "run", *TPU, "--source", URL]
TRAIN = ["--", "train", "--workdir", "gs://bucket/my run"]


def life(sandbox):
    return [call[3] for call in sandbox.calls("gcloud") if call[3:4] in (["create"], ["delete"])]


def installed(sandbox):
    return [call[-1] for call in sandbox.calls("uv") if call[0] == "pip"]


def test_a_pod_is_created_set_up_and_run(sandbox, awkward):
    sandbox.plan("finish")
    result = sandbox.run(*RUN, "--project", "p", "--create-flag", "--description=a b", *TRAIN, *awkward)
    assert result.returncode == 0, result.stderr
    (create,) = (call for call in sandbox.calls("gcloud") if "create" in call)
    assert {"--accelerator-type=v5litepod-16", "--version=r", "--zone=z", "--description=a b"} <= set(create)
    assert all("--project=p" in call for call in sandbox.calls("gcloud"))
    assert installed(sandbox) == [f"mp-jax[tpu,gcs] @ {URL}"] * 2
    for worker in (0, 1):
        assert sandbox.calls(f"mp-jax.{worker}") == [[*TRAIN[1:], *awkward]]
        assert sandbox.environment(worker)["MP_JAX_DISTRIBUTED"] == "auto"


def test_a_checkout_or_a_wheel_is_copied_to_the_workers(sandbox):
    wheel = sandbox.folder / "mp_jax-1-py3-none-any.whl"
    wheel.touch()
    home = sandbox.folder / "workers" / "1" / "mp-jax-launch"
    for command in (["create"], ["setup"], ["setup", "--source", wheel]):
        assert sandbox.run("tpu.sh", *command, *TPU).returncode == 0
    for path in (home / "source", home / wheel.name):
        assert path.exists() and f"mp-jax[tpu,gcs] @ file://{path}" in installed(sandbox)
    assert (home / "source" / "mp_jax" / "errors.py").exists()


def test_a_preempted_pod_is_replaced_when_there_is_capacity(sandbox):
    sandbox.plan("preempt", "finish")
    (sandbox.folder / "no-capacity").touch()
    assert sandbox.run(*RUN, "--spot", *TRAIN).returncode == 0
    assert life(sandbox) == ["create", "create", "delete", "create"]
    assert all("--spot" in call for call in sandbox.calls("gcloud") if "create" in call)
    assert len(installed(sandbox)) == 4


def test_nothing_is_deleted_without_spot(sandbox):
    sandbox.plan("preempt")
    result = sandbox.run(*RUN, *TRAIN)
    assert result.returncode == 2 and "PREEMPTED" in result.stderr and life(sandbox) == ["create"]


def test_a_failed_request_is_not_taken_for_an_absent_tpu(sandbox):
    assert sandbox.run(*RUN, "--max-restarts", "1", *TRAIN, FAKE_OFFLINE="1").returncode == 1
    assert life(sandbox) == []


@pytest.mark.parametrize(
    ("plan", "status"), [(["0", "1", "finish"], 0), (["2"], 2), (["1 3"], 3), (["5", "5", "5"], 5)]
)
def test_what_is_restarted(sandbox, plan, status):
    sandbox.plan(*plan)
    assert sandbox.run(*RUN, "--max-restarts", "2", *TRAIN).returncode == status
    assert len(sandbox.calls("mp-jax.0")) == len(plan)
    assert life(sandbox) == ["create"] and len(installed(sandbox)) == 2


@pytest.mark.parametrize(("workers", "status"), [("1", 0), ("2", 2)])
def test_only_one_vm_may_keep_the_run_on_its_disk(sandbox, workers, status):
    sandbox.plan("0", "finish")
    assert sandbox.run(*RUN, *TRAIN[:3], "my run", FAKE_WORKERS=workers).returncode == status
    assert (sandbox.folder / "workers" / "0" / "my run" / "FINISHED").exists() == (status == 0)


def test_a_signal_makes_the_workers_save(sandbox):
    sandbox.plan("wait")
    launcher = sandbox.start(*RUN, *TRAIN)
    sandbox.wait_for("ready.0", "ready.1")
    launcher.terminate()
    assert sandbox.finish(launcher).returncode == 143
    assert len(list(sandbox.folder.glob("saved.*"))) == 2


def test_a_second_run_is_refused_and_stop_ends_the_first_for_good(sandbox):
    sandbox.plan("wait")
    first = sandbox.start(*RUN, *TRAIN)
    sandbox.wait_for("ready.0", "ready.1")
    second = sandbox.run(*RUN, *TRAIN)
    assert second.returncode == 2 and "Another run" in second.stderr
    assert not list(sandbox.folder.glob("saved.*"))
    assert sandbox.run("tpu.sh", "stop", *TPU).returncode == 0
    assert len(list(sandbox.folder.glob("saved.*"))) == 2
    assert sandbox.finish(first).returncode == 2 and len(sandbox.calls("mp-jax.0")) == 1


def test_a_command_that_gcloud_repeats_replaces_its_first_copy(sandbox):
    sandbox.plan("wait", "finish")
    launcher = sandbox.start(*RUN, "--max-restarts", "0", *TRAIN)
    sandbox.wait_for("ready.0", "ready.1")
    repeated = sandbox.run(sandbox.folder / "bin" / "gcloud", *sandbox.calls("gcloud")[-1])
    assert repeated.returncode == 0 and len(list(sandbox.folder.glob("saved.*"))) == 2
    sandbox.finish(launcher)
    assert len(sandbox.calls("mp-jax.0")) == 2


def test_a_dry_run_only_prints(sandbox):
    result = sandbox.run(*RUN, "--dry-run", *TRAIN, "it's $HOME")
    assert result.returncode == 0 and not sandbox.calls("gcloud")
    commands = [shlex.split(line) for line in result.stdout.splitlines()]
    assert [command[4] for command in commands] == ["create", "ssh", "scp", "ssh", "ssh"]
    (remote,) = (word.removeprefix("--command=") for word in commands[-1] if word.startswith("--command="))
    assert shlex.split(remote)[-4:] == [*TRAIN[1:], "it's $HOME"]


def test_a_dry_run_for_an_existing_vm_creates_nothing(sandbox):
    result = sandbox.run("tpu.sh", "run", *TPU[:4], "--dry-run", *TRAIN[:3], "run")
    assert result.returncode == 0 and "tpu-vm create" not in result.stdout
    assert "--workdir run" in result.stdout
