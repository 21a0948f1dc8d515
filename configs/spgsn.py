"""SPGSN: graph scattering over body parts.

    mp-jax train --config configs/spgsn.py:cmu_long --workdir runs/spgsn

Variant          Time                 MPJPE to expect, in mm
h36m_short       An accelerator's     58.26 at 400 ms, published; not trained here
h36m_long        An accelerator's     109.64 at 1000 ms, likewise
cmu_short        An accelerator's     43.1 at 400 ms over five actions, likewise
cmu_long         An accelerator's     80.4 at 1000 ms over five actions, likewise
3dpw             An accelerator's     111.05 at 1000 ms, likewise
cmu_long_laptop  5 min on a CPU core  95.8 at 1000 ms over six actions
"""

from ml_collections import ConfigDict

import mp_jax

VARIANTS = ("h36m_short", "h36m_long", "cmu_short", "cmu_long", "3dpw", "cmu_long_laptop")


def get_config(variant: str = "h36m_short", frames: int = 0) -> ConfigDict:
    protocol = variant.removesuffix("_laptop")
    config = mp_jax.new_config("spgsn:Spgsn", protocol)
    model, train = config.model, config.train

    # The paper's section 5.2.
    model.update(blocks=10, depth=2, filters=3, width=256)
    train.update(batch_size=32, learning_rate=1e-3)
    train.update(schedule="steps", milestones=tuple(epoch / 50 for epoch in range(2, 50, 2)), factor=0.96)
    # The release. An epoch is one pass over the windows, whose number is rounded here.
    model.update(embedding=64, dropout=0.5, scale=1.0 if protocol == "3dpw" else 1000.0)
    model.coefficients = {"h36m_short": 15, "h36m_long": 35, "cmu_short": 15, "cmu_long": 30, "3dpw": 35}[protocol]
    epochs, windows = 50, frames or {"h36m": 180_000, "cmu": 24_000, "3dpw": 22_000}[protocol.partition("_")[0]]
    train.update(steps=epochs * windows // train.batch_size, clip=1.0, validations=50, validation_windows=1024)

    if variant.endswith("_laptop"):
        config.data.balance = 1.0  # Two slow actions hold two thirds of the frames.
        config.data.augment.update(mirror=True, speed=0.2)
        model.update(coefficients=15, width=48, blocks=2, embedding=16, dropout=0.1, scale=10.0)
        train.update(steps=2000, batch_size=16, learning_rate=5e-3, schedule="cosine", milestones=(0.03,), factor=0.0)
        train.update(validations=5, validation_windows=128)
    return config
