"""The public surface, the layering, and what the wheel holds."""

import ast
import graphlib
import inspect
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import mp_jax

ROOT = Path(__file__).parents[2]
# Each part may import those after it.
PARTS = (
    "cli evaluation training inference runs viz methods metrics losses layers data ops recordings formats body".split()
)
# Released names and arguments. Add to this; never remove or reorder.
SURFACE = {
    "load": "model checkpoint",
    "read_motion": "path fps up unit joints roles mirror skip_frames max_gap rigid key encoding "
    "person asf level recover_path",
    "prepare": "dataset source data_dir name reading",
    "get_config": "name",
    "new_config": "method protocol stages",
    "train": "config workdir data_dir overrides",
    "evaluate": "models protocol data_dir split samples seed batch_size all_windows classifiers checkpoint "
    "resamples curves on horizon noise windows reading",
    "import_weights": "kind paths out",
    "export": "model out platforms samples",
    "Model.sample": "self history samples seed horizon options",
    "Model.predict": "self history samples seed horizon options",
    "Model.apply": "self params history seed samples options",
    "Model.forecast": "self motion samples seed at horizon options",
    "Model.radius": "self history horizon",
    "Model.stream": "self joints fps samples seed horizon unit up mirror roles max_gap",
    "Stream.push": "self pose time",
    "Stream.reset": "self",
    "Model.readout": "self history",
    "Forecast.save": "self path",
    "Futures": "positions probabilities",
    "Motion": "positions skeleton fps",
    "Skeleton": "names parents roles bridged",
}


@pytest.mark.parametrize("name", SURFACE)
def test_released_arguments_stay(name):
    found = mp_jax
    for part in name.split("."):
        found = getattr(found, part)
    released = SURFACE[name].split()
    assert [argument for argument in inspect.signature(found).parameters if argument in released] == released


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in mp_jax.__all__ if f"`{name}" not in manual or not getattr(mp_jax, name)] == []


def test_imports_point_downward_and_form_no_cycle():
    graph = {}
    for path in (ROOT / "mp_jax").rglob("*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        targets = {f"{node.module}{end}" for node in nodes for end in ("", *(f".{alias.name}" for alias in node.names))}
        graph[".".join(path.relative_to(ROOT).with_suffix("").parts)] = {t for t in targets if t.startswith("mp_jax.")}
    graphlib.TopologicalSorter(graph).prepare()
    rank = {part: place for place, part in enumerate(PARTS)}
    del graph["mp_jax.__init__"]  # The public face stands above all.
    for module, targets in graph.items():
        own = rank.get(module.split(".")[1], len(PARTS))
        assert [target for target in targets if rank.get(target.split(".")[1], len(PARTS)) < own] == [], module


def test_loading_a_model_imports_nothing_of_training():
    script = "import sys, mp_jax; mp_jax.load(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    assert "mp_jax.runs.run" in modules
    assert [name for name in modules if name.startswith(("mp_jax.training", "mp_jax.evaluation"))] == []


def test_a_type_checker_sees_each_public_name_where_it_really_is():
    tree = ast.parse((ROOT / "mp_jax" / "__init__.py").read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.module.startswith("mp_jax")]
    static = {alias.asname: node.module for node in imports for alias in node.names if alias.name[0] != "_"}
    assert static == {name: getattr(mp_jax, name).__module__ for name in mp_jax.__all__}


def test_the_wheel_holds_every_file_under_one_top_level_name(tmp_path):
    expected = set()
    for folder, installed in (
        ("mp_jax", "mp_jax"),
        ("configs", "mp_jax/configs"),
        ("data_prep", "mp_jax/data_prep"),
    ):
        copy = shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
        expected |= {f"{installed}/{path.relative_to(copy)}" for path in copy.rglob("*") if path.is_file()}
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    names = zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))).namelist()
    assert {name for name in names if ".dist-info/" not in name} == expected
