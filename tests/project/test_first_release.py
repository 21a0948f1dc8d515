"""What a program or a script could use in the first release. Add to these lists; never remove from them."""

import importlib
import json
from pathlib import Path

import pytest
import tiny

import mp_jax
from mp_jax.cli.main import build_parser
from mp_jax.runs.config import Config
from mp_jax.runs.config_files import load_config
from mp_jax.runs.run import Run
from mp_jax.training.setup import settle_config

IMPORTS = {
    "mp_jax": "load Model Futures read_motion Forecast prepare get_config new_config train evaluate import_weights "
    "export DivergedError InputError InputWarning Motion Skeleton",
    "mp_jax.methods.base": "Forecaster Loss Train Fit repeated",
}
READING = "--fps --up --unit --joints --role --mirror --no-mirror --skip-frames --max-gap --rigid --key --encoding"
FLAGS = {
    "demo": "--out --steps",
    "list": "--data-dir",
    "prepare": f"--source --name --data-dir {READING}",
    "train": "--config --workdir --data-dir",
    "evaluate": "--protocol --data-dir --json --split --samples --seed --batch-size --all-windows --classifier "
    "--checkpoint --per-action",
    "import": "--out",
    "predict": f"--out --model --samples --seed --at --interpolate {READING}",
    "inspect": READING,
    "export": "--out --platforms --samples",
}
CONFIGS = [json.loads(line) for line in (Path(__file__).parents[1] / "stored/1/configs.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("module", IMPORTS)
def test_its_imports_work(module):
    assert [name for name in IMPORTS[module].split() if not hasattr(importlib.import_module(module), name)] == []


@pytest.mark.parametrize("command", FLAGS)
def test_its_flags_are_there(command, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([command, "--help"])
    assert set(FLAGS[command].split()) <= set(capsys.readouterr().out.replace(",", " ").split())


def started(folder, config, release="0.1.0"):
    Run(folder, config, tiny.task("synthetic")).create()
    description = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps({**description, "written_by": f"mp-jax {release}"}))
    return config


@pytest.mark.filterwarnings("ignore:The config has been revised")
@pytest.mark.parametrize("stored", CONFIGS, ids=lambda stored: stored["name"])
def test_its_runs_resume_with_their_own_values_by_the_configs_name_and_path(stored, tmp_path):
    config = started(tmp_path, Config.from_dict(stored["fields"]))
    for name in (stored["name"], f"configs/{stored['name']}.py"):
        assert settle_config(name, {}, tmp_path, None) == config


def test_only_what_a_later_release_revised_may_differ(tmp_path):
    config = Config.from_dict(next(stored["fields"] for stored in CONFIGS if stored["name"] == "dlow_humaneva"))
    started(tmp_path, config)
    with pytest.warns(mp_jax.InputWarning, match="model.pseudo_share: 0.0 in the run"):
        assert settle_config("dlow_humaneva", {"monitor.logs": 3}, tmp_path, None).monitor.logs == 3
    for name, overrides in (("dlow_humaneva", {"train.steps": 7}), ("diverse_sampling_humaneva", {})):
        assert settle_config(name, overrides, tmp_path, None) == load_config(name, overrides)
    started(tmp_path, config, mp_jax.__version__)
    assert settle_config("dlow_humaneva", {}, tmp_path, None) == load_config("dlow_humaneva")


def test_a_run_that_predates_a_revised_field_resumes_without_it(tmp_path):
    name = "diverse_sampling_humaneva"
    config = started(tmp_path, load_config(name, {"model.sampler_limb_weight": 0.0}), mp_jax.__version__)
    assert settle_config(name, {}, tmp_path, None).model.sampler_limb_weight == 10000
    description = json.loads((tmp_path / "run.json").read_text())
    del description["config"]["model"]["sampler_limb_weight"]
    (tmp_path / "run.json").write_text(json.dumps(description))
    with pytest.warns(mp_jax.InputWarning, match="model.sampler_limb_weight: 0.0 in the run"):
        assert settle_config(name, {}, tmp_path, None) == config
