"""What a program or a script could use in the first release. Add to these lists; never remove from them."""

import importlib
import json
from pathlib import Path

import pytest

from mp_jax.cli.main import build_parser
from mp_jax.runs.config import Config
from mp_jax.runs.config_files import load_config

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


@pytest.mark.parametrize("stored", CONFIGS, ids=lambda stored: stored["name"])
def test_its_configs_are_field_for_field_the_same_by_name_and_by_path(stored):
    for name in (stored["name"], f"configs/{stored['name']}.py"):
        assert Config.from_dict(stored["fields"]).differences(load_config(name)) == []
