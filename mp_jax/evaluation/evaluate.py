"""`evaluate`: scores any models and baselines on one protocol's windows, or on a user's recordings."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from etils import epath

from mp_jax.data.protocols import PROTOCOLS, Protocol, get_protocol
from mp_jax.data.records import is_prepared
from mp_jax.data.scored_windows import scored_windows
from mp_jax.data.splits import Splits
from mp_jax.errors import InputError, warn
from mp_jax.evaluation import entrants
from mp_jax.evaluation.backtest import Plan, backtest
from mp_jax.evaluation.scoring import Scorer
from mp_jax.evaluation.summary import summarise
from mp_jax.evaluation.windows import TestWindows, neighbour_apd, neighbour_counts
from mp_jax.ops.compile_cache import use_compile_cache
from mp_jax.runs.run import Run, find_run
from mp_jax.training import hosts


def _choose_protocol(name: str | None, runs: list[Run], data_dir: epath.PathLike | None) -> Protocol:
    own = [run.config.data.resolve() for run in runs]
    if name is None:
        if len({protocol.name for protocol in own}) != 1:
            raise InputError("These models have no protocol in common. Choose one with --protocol.")
        return own[0]
    if name not in PROTOCOLS and "@" not in name and is_prepared(name, data_dir):
        return (own[0] if own else PROTOCOLS["synthetic"]).on(name)
    protocol = get_protocol(name)
    return (
        dataclasses.replace(protocol, root_path=True) if own and own[0].root_path and not protocol.pinned else protocol
    )


def _listed(paths: epath.PathLike | Sequence[epath.PathLike]) -> list[epath.PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def evaluate(
    models: epath.PathLike | Sequence[epath.PathLike],
    protocol: str | None = None,
    data_dir: epath.PathLike | None = None,
    *,
    split: str = "test",
    samples: int | None = None,
    seed: int = 0,
    batch_size: int | None = None,
    all_windows: bool = False,
    classifiers: Sequence[epath.PathLike] = (),
    checkpoint: str = "best",
    on: epath.PathLike | Sequence[epath.PathLike] | None = None,
    horizon: float | None = None,
    noise: float = 0.0,
    windows: int | None = None,
    **reading: Any,
) -> list[dict[str, Any]]:
    """One report for each model, as `mp-jax evaluate --json` writes them.

    Args:
        models: Run folders, bundled models or baselines.
        protocol: A protocol or a prepared folder. By default, the models' own.
        split: `test`, or `validation` for the clips that the first run held out.
        samples: Futures for each window, if not the protocol's number.
        all_windows: Score every window: Human3.6M's beyond the 256, and those with no neighbour.
        classifiers: Runs of classifiers, for FID and the accuracies.
        on: Recordings, or folders of them, to score on in place of a protocol. All that follows is for them.
        horizon: Seconds, if not the models' own.
        noise: The standard deviation, in metres, of noise that is added to each history.
        windows: The most that are taken from one recording.
        **reading: The keywords of `read_motion`.
    """
    hosts.join()
    use_compile_cache()
    if split not in ("test", "validation"):
        raise InputError(f"The split must be 'test' or 'validation', not {split!r}.")
    if min(samples or 1, batch_size or 1) < 1 or 0 in (samples, batch_size) or not 0 <= seed < 2**31:
        raise InputError("--samples and --batch-size must be positive, and --seed from 0 to 2147483647.")
    names = [os.fspath(model) for model in _listed(models)]
    if on is not None:
        if protocol or classifiers or all_windows or split != "test":
            raise InputError(
                "--on takes the place of a protocol, so it has no --protocol, --split, --all-windows or --classifier."
            )
        return backtest(names, _listed(on), reading, checkpoint, Plan(samples, seed, horizon, noise, windows))
    if horizon is not None or noise or windows is not None or reading:
        raise InputError("--horizon, --noise, --windows and the reading flags are only for `evaluate --on`.")
    runs = {name: find_run(name, entrants.BASELINE_NAMES) for name in names if name not in entrants.BASELINE_NAMES}
    chosen = _choose_protocol(protocol, list(runs.values()), data_dir)
    if all_windows or split == "validation":
        chosen = chosen.with_all_windows()

    folds = {run.config.data.fold for run in runs.values()} or {0}
    if split == "validation" and (len(folds) > 1 or min(folds) < 0):
        raise InputError("--split validation needs runs that all held out the same clips: one data.fold, not -1.")
    splits = Splits(hosts.shared_records(chosen.dataset, data_dir), chosen, min(folds) if split == "validation" else -1)
    clips = splits.test if split == "test" else splits.validation
    spots = scored_windows(chosen, clips)
    task = splits.task(clips)
    test = TestWindows.of(clips, task, spots)

    order, extra = np.arange(len(spots), dtype=np.int32), {}
    if chosen.diverse:
        counts = neighbour_counts(test)
        order = order[np.argsort(counts, kind="stable")]  # A batch costs as much as its busiest window.
        if chosen.skip_lonely and counts.max() > 1:
            order = order[counts[order] > 1]
        extra["neighbour_apd"] = neighbour_apd(task, test, counts)[order]

    judges = [entrants.judge(os.fspath(name), Run.open(name), task, chosen.name) for name in classifiers]
    if len({judge.method.kind for judge in judges}) < len(judges):
        raise InputError("Give at most one classifier of each kind.")
    for unseen in sorted({a for j in judges for a, label in zip(task.actions, j.labels, strict=False) if label < 0}):
        warn(f"A classifier was trained without {unseen!r}, so its accuracy leaves that action out.")
    rows = [
        entrants.run_entrant(
            name, runs[name], task, chosen.name, samples or chosen.samples, spots[:, 1].max(), checkpoint
        )
        if name in runs
        else entrants.baseline_entrant(name, splits, task)
        for name in names
    ]

    actions = np.array([clip.action for clip in clips])[spots[order, 0]]
    reports = []
    for row in rows:
        scores = Scorer(chosen, task, test, row, judges, batch_size, len(order)).scores(order, seed)
        if not np.isfinite(scores["mpjpe"]).all():
            raise InputError(f"{row.name} forecast NaN or infinite positions. Its weights may have diverged.")
        reports.append(
            {
                "model": row.name,
                "protocol": chosen.name,
                "split": split,
                "unit": chosen.unit,
                "windows": len(order),
                "windows_left_out": len(spots) - len(order),
                "samples": row.samples,
                "complete": splits.records.complete,
                "synthetic": chosen.dataset == "synthetic",
                "root_path": chosen.root_path,
                "true_ms": {str(label): round(1000 * frame / chosen.fps, 1) for label, frame in chosen.marks},
                "classifiers": [os.fspath(name) for name in classifiers],
                **summarise(chosen, scores | extra, actions, row.samples),
            }
        )
    return reports
