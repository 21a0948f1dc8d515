import shlex

import pytest


def test_each_process_gets_its_place_and_the_same_arguments(sandbox, awkward):
    sandbox.plan("0")
    result = sandbox.run("local.sh", "--processes", "3", "--cpu-devices=2", "--", "train", *awkward)
    assert result.returncode == 0
    coordinator = sandbox.environment(0)["MP_JAX_COORDINATOR"]
    assert coordinator.startswith("127.0.0.1:")
    expected = {"MP_JAX_COORDINATOR": coordinator, "MP_JAX_NUM_PROCESSES": "3", "JAX_NUM_CPU_DEVICES": "2"}
    for process in range(3):
        assert sandbox.calls(f"mp-jax.{process}") == [["train", *awkward]]
        assert expected.items() <= sandbox.environment(process).items()


def test_gpus_are_shared_out_and_the_command_can_be_replaced(sandbox):
    sandbox.plan("0")
    assert sandbox.run("local.sh", "--gpus", "2", "--", "train", MP_JAX="mp-jax first").returncode == 0
    assert [sandbox.environment(i)["MP_JAX_LOCAL_DEVICES"] for i in (0, 1)] == ["0,1", "2,3"]
    assert sandbox.calls("mp-jax.1") == [["first", "train"]]


@pytest.mark.parametrize("survivor", ["wait", "hang"])
def test_a_death_stops_the_others(sandbox, survivor):
    sandbox.plan(f"{survivor} crash")
    assert sandbox.run("local.sh", "--grace", "1" if survivor == "hang" else "300", "--", "train").returncode == 137
    assert (sandbox.folder / "saved.0").exists() == (survivor == "wait")


@pytest.mark.parametrize("how", ["SIGTERM", "SIGHUP", "ctrl-c", "ctrl-c with tee", "closed terminal"])
def test_an_interruption_lets_every_process_save(sandbox, how):
    sandbox.plan("wait")
    assert sandbox.interrupt(how, "local.sh", "--grace", "300", "--", "train") == 0
    assert sandbox.saved() == 2


def test_the_status_is_the_cause_and_not_that_of_a_peer(sandbox):
    sandbox.plan("1 3")
    assert sandbox.run("local.sh", "--", "train").returncode == 3


def test_a_dry_run_only_prints(sandbox, awkward):
    result = sandbox.run("local.sh", "--dry-run", "--processes", "1", "--", *awkward)
    assert result.returncode == 0 and not sandbox.calls("mp-jax.0")
    assert shlex.split(result.stdout)[4:] == ["mp-jax", *awkward]
