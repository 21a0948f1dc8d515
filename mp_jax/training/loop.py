"""`train`: runs every stage of any method, or resumes where the run folder left off."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from etils import epath

from mp_jax import files
from mp_jax.data.augment import Augment
from mp_jax.data.batches import Feed
from mp_jax.data.splits import Splits
from mp_jax.errors import InputError, unknown, warn
from mp_jax.methods.base import Fit, State, Train
from mp_jax.ops import sharding
from mp_jax.ops.compile_cache import use_compile_cache
from mp_jax.runs.config import Config
from mp_jax.runs.config_files import load_config
from mp_jax.runs.run import DESCRIPTION, Run, check_vacant
from mp_jax.training import hosts, lock
from mp_jax.training.program import Program
from mp_jax.training.stage import StageLoop


def train(
    config: Any,
    workdir: epath.PathLike,
    data_dir: epath.PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> bool:
    """Trains a config, given by name, file or `ConfigDict`. Returns False if SIGTERM stopped it early."""
    hosts.join()
    use_compile_cache()
    folder, config = files.resolve(workdir), load_config(config, overrides)
    with _stop_on_sigterm() as stop, contextlib.ExitStack() as held:
        run = _existing(folder, config)
        if run and run.finished:
            print(f"{folder} is already finished.", file=sys.stderr)
            return True
        protocol = config.data.resolve()
        splits = Splits(hosts.shared_records(protocol.dataset, data_dir), protocol, config.data.fold)
        if run and run.data_digest != splits.records.digest:
            raise InputError(f"The data set {splits.records.name} has changed since {folder} was started.")
        run = run or Run(folder, config, splits.task(splits.train), splits.records.digest)
        feed = Feed(run.task, splits.protocol, splits.train, config.data.augment, config.seed)
        validation = feed._replace(clips=splits.validation, augment=Augment()) if splits.validation else None
        if config.data.fold >= 0 and not validation:
            warn("No clip could be held out for validation, so each stage keeps its last checkpoint.")

        method = run.method()
        method.check(feed)
        plan = programs(config, method.stages(), feed)
        reused = {p.stage.name: _reused(run, p) for p in plan if isinstance(p, Program) and p.settings.reuse}

        hosts.gather(0)  # All have looked at the folder before the first process changes it.
        hosts.on_primary(lambda: held.enter_context(lock.hold(folder)))
        hosts.on_primary(lambda: None if _existing(folder, config) else run.create())
        frozen: State = {}
        for item in plan:
            name = item.name if isinstance(item, Fit) else item.stage.name
            if isinstance(item, Fit) or name in reused:
                _keep_once(run, name, item, feed, frozen, reused)
            elif not StageLoop(run, item, validation, dict(frozen)).train(stop):
                print("Stopped and saved. The same command resumes.", file=sys.stderr)
                return False
            frozen[name] = run.variables(name)
        hosts.on_primary(run.finish)
    return True


def programs(config: Config, stages: list[Fit | Train], feed: Feed, devices: Any = None) -> list[Fit | Program]:
    """The stages, with each trained one bound to its settings."""
    for name in config.stages.keys() - {stage.name for stage in stages}:
        raise unknown("stage", name, (stage.name for stage in stages))
    return [
        Program(stage, config, stage is stages[-1], feed, devices) if isinstance(stage, Train) else stage
        for stage in stages
    ]


def _existing(folder: epath.Path, config: Config) -> Run | None:
    if not (folder / DESCRIPTION).exists():
        check_vacant(folder)
        return None
    run = Run.open(folder)
    if run.imported:
        raise InputError(f"{folder} holds imported weights, and cannot be resumed. Choose another --workdir.")
    if differences := run.config.differences(config):
        lines = "".join(f"\n  {line}" for line in differences)
        raise InputError(f"{folder} was started with another config:{lines}\nRepeat it, or choose another --workdir.")
    return run


def _reused(run: Run, program: Program) -> Any:
    """The variables that `reuse` names, unless this run already has its own copy."""
    name = program.stage.name
    if run.best(name).steps():
        return None
    other = Run.open(program.settings.reuse)
    variables = other.variables(name)
    wanted = jax.eval_shape(program.initial, np.int32(0))["variables"]
    if other.task != run.task or jax.tree.map(np.shape, variables) != jax.tree.map(np.shape, wanted):
        raise InputError(f"{other.folder} has no trained stage {name!r} for this protocol and these sizes.")
    return variables


def _keep_once(run: Run, name: str, item: Fit | Program, feed: Feed, frozen: State, reused: State) -> None:
    """Stores a stage that takes no steps. One process computes it, so that all read the very same arrays."""

    def keep() -> None:
        if not run.best(name).steps():
            result = item.fit(feed, frozen) if isinstance(item, Fit) else reused[name]
            run.best(name).save(0, {"variables": sharding.to_host(result)})

    hosts.on_primary(keep)


@contextlib.contextmanager
def _stop_on_sigterm() -> Iterator[threading.Event]:
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return
    previous = signal.signal(signal.SIGTERM, lambda *_: stop.set())
    try:
        yield stop
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)
