"""The Anchor MLP's presets. All that differs between protocols follows by rule from their size and horizon."""

import math

from ml_collections import ConfigDict

from mp_jax.data.protocols import PROTOCOLS, WHOLE_PAST
from mp_jax.runs.config_files import new_config

# Training frames at each protocol's rate, roughly.
_FRAMES = {
    "humaneva": 4_000,
    "h36m": 390_000,
    "h36m_short": 180_000,
    "h36m_long": 180_000,
    "h36m_5s": 180_000,
    "cmu_short": 17_000,
    "cmu_long": 17_000,
    "cmu_5s": 15_000,
    "cmu_diverse": 8_000,
    "cmu_everyday": 40_000,
    "3dpw": 22_000,
    "synthetic": 400,  # It has more, but they repeat a few movements.
}
_PLENTY = 100_000  # Frames beyond which a run this short underfits.
_MOST_STEPS = 10_000  # Keeps a run on two CPU cores within about a quarter of an hour.


def _base(name: str, steps_per_root_frame: int) -> ConfigDict:
    """Steps grow with the square root of the data, and regularisation falls with it."""
    frames, protocol = _FRAMES[name], PROTOCOLS[name]
    plenty = frames > _PLENTY
    config = new_config("anchor_mlp:AnchorMlp", name)
    config.data.augment.update(mirror=True, speed=0.1 if plenty else 0.2)
    if protocol.history == WHOLE_PAST:
        config.data.history = 25
    config.model.dropout = 0.05 if plenty else 0.1
    config.model.coefficients = min(round(6 + 4 * protocol.horizon / protocol.fps), protocol.horizon)
    config.train.steps = min(round(steps_per_root_frame * math.sqrt(frames) / 100) * 100, _MOST_STEPS)
    config.train.update(learning_rate=3e-3, schedule="cosine", milestones=(0.03,), clip=1.0)
    config.train.update(weight_decay=0.05, decoupled=True, validations=5, validation_windows=2048 if plenty else 256)
    # The benchmarks with under five minutes of motion cannot spare a clip, so they train on all.
    if name in ("humaneva", "cmu_short", "cmu_long", "cmu_5s", "cmu_diverse"):
        config.data.fold = -1
    return config


def single(name: str) -> ConfigDict:
    config, plenty = _base(name, 42), _FRAMES[name] > _PLENTY
    config.model.update(anchors=1, bone_width=64, history_coefficients=5, frames=0, head_width=256)
    config.model.coefficients = min(config.model.coefficients + 4, PROTOCOLS[name].horizon)
    # Scores are means over actions, which the small sets hold in very unequal amounts.
    config.data.balance = 0.0 if plenty else 0.8
    config.data.augment.speed = 0.1 if plenty else 0.3
    config.train.batch_size = 64 if plenty else 32
    return config


def accurate(name: str) -> ConfigDict:
    config = _base(name, 50)
    config.data.balance = 0.5
    config.train.learning_rate = 4e-3
    config.model.candidate_stride = max(_FRAMES[name] // 10_000, 2)
    # Futures drift apart as a random walk does, with the square root of the horizon.
    seconds = PROTOCOLS[name].horizon / PROTOCOLS[name].fps
    config.model.update(diversity_weight=0.13, diversity_margin=round(0.72 * math.sqrt(seconds), 2))
    config.model.update(realism_weight=1.0, pace_weight=0.15)
    return config


def diverse(name: str) -> ConfigDict:
    config = accurate(name)
    config.model.update(
        diversity_weight=0.28, diversity_margin=round(1.75 * config.model.diversity_margin, 2), pace_weight=0.22
    )
    return config


def everyday(name: str) -> ConfigDict:
    """For use and not for a benchmark: few futures, the root's path, and a good likeliest one."""
    config = _base(name, 30)
    config.data.update(root_path=True, balance=0.5)
    config.model.update(anchors=20, coefficients=12, frames=6, pseudo_futures=2, candidate_stride=10)
    config.model.update(multimodal_weight=0.1, likely_weight=0.3, choice_weight=0.05)
    config.train.validation_windows = 1024
    return config
