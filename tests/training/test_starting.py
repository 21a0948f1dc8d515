"""Where a run's config and first weights come from."""

import re
import shutil

import chex
import pytest
import tiny

import mp_jax
from mp_jax.data.records import open_records
from mp_jax.runs.config_files import load_config
from mp_jax.runs.run import Run
from mp_jax.training.logs import read_rows
from mp_jax.training.setup import settle_config


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    mp_jax.train(tiny.config("toy", train__steps=40), folder := tmp_path_factory.mktemp("first"))
    return Run.open(folder)


def test_a_run_resumes_with_its_stored_config(first, cli, tmp_path):
    copy = Run.open(shutil.copytree(first.folder, tmp_path / "run"))
    (copy.folder / "FINISHED").unlink()
    shutil.rmtree(copy.folder / "checkpoints/network/latest/40")
    status, _, err = cli("train", "--workdir", copy.folder, "--config.seed=1")
    assert (status, "seed: 0 in the run, 1 now" in err) == (2, True)
    assert cli("train", "--workdir", copy.folder, "--config.monitor.logs=3")[0] == 0
    chex.assert_trees_all_equal(copy.state("latest"), first.state("latest"))


def test_fine_tuning_starts_from_the_other_runs_weights_and_then_needs_it_no_more(first, tmp_path):
    source = shutil.copytree(first.folder, tmp_path / "source")
    # Other clips, so that a stage that was fitted again would differ.
    fields = {"train.init": str(source), "train.learning_rate": 1e-12, "train.steps": 4, "data.fold": 1}
    assert mp_jax.train(None, tmp_path / "tuned", overrides=fields)
    tuned = Run.open(tmp_path / "tuned")
    state = tuned.state("latest")
    chex.assert_trees_all_equal(state["mean"], first.state()["mean"])
    chex.assert_trees_all_close(state["network"]["params"], first.state()["network"]["params"], atol=1e-7)
    assert [row["step"] for row in read_rows(tuned.folder) if row["split"] == "validation"][:2] == [0, 2]

    shutil.rmtree(source)
    (tuned.folder / "FINISHED").unlink()
    shutil.rmtree(tuned.folder / "checkpoints/network/latest/4")
    assert mp_jax.train(None, tuned.folder)
    chex.assert_trees_all_equal(tuned.state("latest"), state)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "no run in .* to resume"),
        ("--config.train.init=genral", "no run folder genral.*general"),
        ("--config anchor_mlp_synthetic --config.train.init=general", "its method is general:General"),
        ("--config.train.init=general --config.data.name=synthetic --config.data.history=30", "differ in history"),
        ("--config.train.init=general --config.data.name=synthetic --config.model.width=8", r"model\.width: \d+ in"),
        ("--config anchor_mlp_synthetic --config.data.shortest_future=5", "needs whole futures"),
    ],
)
def test_a_start_that_does_not_fit_is_named_and_leaves_no_folder(cli, tmp_path, words, cause):
    status, _, err = cli("train", "--workdir", tmp_path / "run", *words.split())
    assert status == 2
    assert re.search(cause, err), err
    assert not (tmp_path / "run").exists()


def test_a_run_on_a_folder_is_sized_by_its_frames(tmp_path):
    records, fields = open_records("synthetic"), {"data.name": "synthetic"}
    frames = records.frames * 30 / records.fps
    sized = settle_config("anchor_mlp_cmu_everyday", fields, tmp_path, None)
    assert sized.train.steps == pytest.approx(30 * frames**0.5, abs=50)
    assert settle_config("anchor_mlp_cmu_everyday", {**fields, "train.steps": 7}, tmp_path, None).train.steps == 7

    # The first release took the protocol's size, and its runs still resume with the command that started them.
    unsized = load_config("anchor_mlp_cmu_everyday", fields)
    assert unsized.train.steps != sized.train.steps
    Run(tmp_path, unsized, tiny.task("synthetic")).create()
    assert settle_config("anchor_mlp_cmu_everyday", fields, tmp_path, None) == unsized
