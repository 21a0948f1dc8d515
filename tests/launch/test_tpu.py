import shlex
import signal

import pytest

TPU = ["--name", "pod", "--zone", "z", "--accelerator", "v5litepod-16", "--runtime", "r", "--pause", "0"]
URL = "git+https://example.invalid/mp-jax@v1"
RUN = ["tpu.sh", "run", *TPU, "--source", URL]
TRAIN = ["--", "train", "--workdir", "gs://bucket/my run"]


def life(sandbox):
    return [call[3] for call in sandbox.calls("gcloud") if call[3:4] in (["create"], ["delete"])]


def exists(sandbox):
    return any((sandbox.folder / name).exists() for name in ("state", "request"))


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


def test_a_preemption_is_noticed_though_ssh_hangs_and_the_pod_replaced_when_there_is_capacity(sandbox):
    sandbox.plan("preempt", "finish")
    (sandbox.folder / "refuse-create").touch()
    assert sandbox.run(*RUN, "--spot", "--poll=1", *TRAIN).returncode == 0
    assert life(sandbox) == ["create", "create", "delete", "create"]
    assert all("--spot" in call for call in sandbox.calls("gcloud") if "create" in call)
    assert len(installed(sandbox)) == 4


def test_nothing_is_deleted_without_spot(sandbox):
    sandbox.plan("preempt")
    result = sandbox.run(*RUN, "--poll=1", *TRAIN)
    assert result.returncode == 2 and "PREEMPTED" in result.stderr and life(sandbox) == ["create"]
    assert "Killed" not in result.stderr


def test_a_tpu_that_its_owner_deletes_is_not_made_again(sandbox):
    sandbox.plan("wait")
    launcher = sandbox.start(*RUN, "--poll=1", *TRAIN)
    sandbox.wait_for("ready.0", "ready.1")
    assert sandbox.run("tpu.sh", "delete", *TPU).returncode == 0
    assert "has been deleted" in sandbox.finish(launcher).stderr and not exists(sandbox)


def test_a_queued_request_waits_without_restarts_and_is_renewed_after_a_preemption(sandbox):
    sandbox.plan("preempt", "finish")
    result = sandbox.run(*RUN, "--queued", "--spot", "--poll=1", "--max-restarts=1", *TRAIN)
    assert result.returncode == 0 and "WAITING_FOR_RESOURCES" in result.stderr
    assert life(sandbox) == ["create", "delete", "create"]
    (create, _) = (call for call in sandbox.calls("gcloud") if "create" in call)
    assert {"queued-resources", "--node-id=pod", "--runtime-version=r", "--spot"} <= set(create)
    assert sandbox.run("tpu.sh", "delete", "--queued", *TPU).returncode == 0 and not exists(sandbox)


def test_a_queued_request_that_fails_says_why_and_is_removed(sandbox):
    result = sandbox.run(*RUN, "--queued", "--poll=1", "--max-restarts=0", *TRAIN, FAKE_QUEUE="FAILED")
    assert result.returncode == 1 and "no more capacity" in result.stdout and not exists(sandbox)


def test_a_plain_tpu_is_not_taken_for_a_queued_one(sandbox):
    sandbox.run("tpu.sh", "create", *TPU)
    result = sandbox.run(*RUN, "--queued", "--delete-after", *TRAIN)
    assert result.returncode == 2 and "Leave out --queued" in result.stderr and life(sandbox) == ["create"]


def test_a_flag_that_gcloud_rejects_is_not_tried_again(sandbox):
    assert sandbox.run(*RUN, "--create-flag=--misspelt", *TRAIN).returncode == 2
    assert life(sandbox) == ["create"]


@pytest.mark.parametrize(
    ("passphrase", "agent", "works"),
    [
        ("secret", "gcloud", True),
        ("", "other", True),
        (None, "other", True),
        ("secret", "other", False),
        ("secret", None, False),
    ],
)
def test_the_ssh_key_is_settled_before_anything_is_created(sandbox, passphrase, agent, works):
    (sandbox.folder / ".ssh").mkdir()
    if passphrase is not None:
        (sandbox.folder / ".ssh" / "google_compute_engine").write_text(passphrase)
    (socket := sandbox.folder / "agent").write_text(f"3072 SHA256:{agent} me (RSA)\n")
    sandbox.plan("finish")
    result = sandbox.run(*RUN, "--max-restarts=0", *TRAIN, SSH_AUTH_SOCK=str(socket) if agent else "")
    assert result.returncode == (0 if works else 2)
    assert works or ("ssh-add" in result.stderr and not sandbox.calls("gcloud"))


@pytest.mark.parametrize(("plan", "status"), [("finish", 0), ("3", 3), ("75", 75)])
def test_delete_after_deletes_however_the_run_ends(sandbox, plan, status):
    sandbox.plan(plan)
    sandbox.run("tpu.sh", "create", *TPU)
    (sandbox.folder / "refuse-delete").touch()
    assert sandbox.run(*RUN, "--delete-after", "--max-restarts=0", *TRAIN).returncode == status
    assert life(sandbox) == ["create", "delete", "delete"] and not exists(sandbox)


def test_delete_after_withdraws_a_request_that_is_still_waiting(sandbox):
    launcher = sandbox.start(*RUN, "--queued", "--delete-after", *TRAIN)
    sandbox.wait_for("request")
    launcher.send_signal(signal.SIGINT)
    assert sandbox.finish(launcher).returncode == 130 and not exists(sandbox)


def test_a_failed_request_is_not_taken_for_an_absent_tpu(sandbox):
    assert sandbox.run(*RUN, "--max-restarts", "1", *TRAIN, FAKE_OFFLINE="1").returncode == 1
    assert life(sandbox) == []


@pytest.mark.parametrize(
    ("plan", "status"), [(["0", "75", "finish"], 0), (["2"], 2), (["1 3"], 3), (["5", "5", "5"], 5)]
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


@pytest.mark.parametrize(
    ("how", "status"), [("SIGTERM", 143), ("ctrl-c", 130), ("ctrl-c with tee", 130), ("closed terminal", 129)]
)
def test_an_interruption_makes_the_workers_save_before_the_tpu_goes(sandbox, how, status):
    sandbox.plan("wait")
    keep = how == "SIGTERM"
    assert sandbox.interrupt(how, *RUN, *([] if keep else ["--delete-after"]), *TRAIN) == status
    assert sandbox.saved() == 2 and exists(sandbox) == keep


def test_workers_that_cannot_be_told_to_stop_are_cut_off_and_not_waited_for(sandbox):
    sandbox.plan("wait")
    launcher = sandbox.start(*RUN, *TRAIN)
    sandbox.wait_for("ready.0", "ready.1")
    (sandbox.folder / "refuse-ssh").touch()
    launcher.terminate()
    result = sandbox.finish(launcher)
    assert result.returncode == 143 and "Cannot reach" in result.stderr and "billed" in result.stderr
    assert "Killed" not in result.stderr


def test_a_launch_that_is_stopped_while_it_connects_does_not_start(sandbox):
    for action in ("create", "setup"):
        sandbox.run("tpu.sh", action, *TPU, "--source", URL)
    worker = sandbox.folder / "workers" / "0" / "mp-jax-launch" / "tpu_worker.sh"
    assert sandbox.run(worker, "stop", "7").returncode == 0
    assert "stopped" in sandbox.run(worker, "run", "7", "train", FAKE_WORKER="0").stderr
    assert not sandbox.calls("mp-jax.0")


def test_a_second_run_is_refused_and_stop_ends_the_first_for_good(sandbox):
    sandbox.plan("wait")
    first = sandbox.start(*RUN, *TRAIN)
    sandbox.wait_for("ready.0", "ready.1")
    second = sandbox.run(*RUN, "--delete-after", *TRAIN)
    assert second.returncode == 2 and "Another run" in second.stderr
    assert not sandbox.saved() and exists(sandbox)
    assert sandbox.run("tpu.sh", "stop", *TPU).returncode == 0
    assert sandbox.saved() == 2
    assert sandbox.finish(first).returncode == 2 and len(sandbox.calls("mp-jax.0")) == 1


def test_a_command_that_gcloud_repeats_replaces_its_first_copy(sandbox):
    sandbox.plan("wait", "finish")
    launcher = sandbox.start(*RUN, "--max-restarts", "0", *TRAIN)
    sandbox.wait_for("ready.0", "ready.1")
    repeated = sandbox.run(
        sandbox.folder / "bin" / "gcloud", *[call for call in sandbox.calls("gcloud") if "ssh" in call][-1]
    )
    assert repeated.returncode == 0 and sandbox.saved() == 2
    sandbox.finish(launcher)
    assert len(sandbox.calls("mp-jax.0")) == 2


def test_a_dry_run_only_prints(sandbox):
    result = sandbox.run(*RUN, "--dry-run", "--delete-after", *TRAIN, "it's $HOME")
    assert result.returncode == 0 and not sandbox.calls("gcloud")
    commands = [shlex.split(line) for line in result.stdout.splitlines()]
    assert [command[4] for command in commands] == ["create", "ssh", "scp", "ssh", "ssh", "delete"]
    (remote,) = (word.removeprefix("--command=") for word in commands[-2] if word.startswith("--command="))
    assert shlex.split(remote)[-4:] == [*TRAIN[1:], "it's $HOME"]


def test_a_dry_run_for_an_existing_vm_creates_nothing(sandbox):
    result = sandbox.run("tpu.sh", "run", *TPU[:4], "--dry-run", *TRAIN[:3], "run")
    assert result.returncode == 0 and "tpu-vm create" not in result.stdout
    assert "--workdir run" in result.stdout
