"""From each window's scores to the figures of a report."""

from typing import Any

import numpy as np

from mp_jax.data.protocols import Protocol
from mp_jax.metrics import sets

_PERCENT = ("limb_stretch", "limb_jitter")
_INGREDIENTS = ("true_displacements", "feature_means", "feature_products", "true_features", "neighbour_apd")


def _figures(protocol: Protocol, scores: dict[str, np.ndarray], actions: np.ndarray) -> dict[str, Any]:
    scale = 1000 if protocol.unit == "mm" else 1
    figures: dict[str, Any] = {}
    for name, values in scores.items():
        if name.startswith("mpjpe"):
            means = np.mean([values[actions == action].mean(0, dtype=float) for action in np.unique(actions)], 0)
            figures[name] = {
                str(label): scale * float(mean) for (label, _), mean in zip(protocol.marks, means, strict=True)
            }
        elif name == "displacements":
            edges = [0, *(frame - 1 for _, frame in protocol.marks)]
            figures["speed"] = {
                str(label): scale * protocol.fps * float(values[:, start:stop].mean(dtype=float))
                for (label, _), start, stop in zip(protocol.marks, edges, edges[1:], strict=False)
                if stop > start
            }
        elif "_top" in name:
            if not np.isnan(values).all():
                figures[name] = float(np.nanmean(values, dtype=float))
        elif name not in _INGREDIENTS:
            figures[name] = (1 if name in _PERCENT else scale) * float(values.mean(dtype=float))
    if protocol.diverse:
        figures["cmd"] = scale * sets.cmd(scores["displacements"], scores["true_displacements"], actions)
        if (spread := scores["neighbour_apd"] > 0).any():
            figures["apde"] = scale * float(np.abs(scores["apd"] - scores["neighbour_apd"])[spread].mean())
    return figures


def summarise(protocol: Protocol, scores: dict[str, np.ndarray], actions: np.ndarray, samples: int) -> dict[str, Any]:
    """`metrics` and `per_action`. `actions` holds each window's label, which may be empty."""
    figures = _figures(protocol, scores, actions)
    if "true_features" in scores:
        figures["fid"] = sets.fid(scores["feature_means"], scores["feature_products"], samples, scores["true_features"])
    if "gru_top1" in figures:
        figures["acc"] = figures["gru_top1"]
    per_action = {}
    for action in filter(None, np.unique(actions)):
        chosen = actions == action
        own = {name: values[chosen] for name, values in scores.items()}
        per_action[str(action)] = {"windows": int(chosen.sum()), **_figures(protocol, own, actions[chosen])}
    return {"metrics": figures, "per_action": per_action}
