"""Keyposes: five seconds ahead, as a sequence of pose clusters and durations.

    mp-jax train --config configs/keyposes.py:cmu_5s --workdir runs/keyposes

Variant        Time                 MOAC top-1 to expect
h36m_5s        An accelerator's     0.33, published; not trained here
cmu_5s         An accelerator's     0.75, likewise
cmu_5s_laptop  1 min on a CPU core  0.86 over three actions, by `moac_cmu_5s_laptop`
"""

from ml_collections import ConfigDict

import mp_jax

VARIANTS = ("h36m_5s", "cmu_5s", "cmu_5s_laptop")


def get_config(variant: str = "h36m_5s", frames: int = 0) -> ConfigDict:
    config = mp_jax.new_config("keyposes:Keyposes", variant.removesuffix("_laptop"))
    model, train = config.model, config.train

    # The paper's section 3.3.
    model.update(width=512, token_noise=0.1, observed=7, predicted=12, epochs=100)
    model.update(hard_weight=1.0, soft_weight=1.0, duration_weight=0.1)
    train.update(batch_size=64, learning_rate=1e-4, factor=1.0, weight_decay=0.01, validations=50)
    # Section 4.1. Table 6 counts Human3.6M's sequences, which come to about one in twenty frames.
    model.update(threshold=0.5, clusters=1000)
    sequences = 8760

    if variant.startswith("cmu"):
        model.update(threshold=0.25, clusters=100)
        sequences = 2000  # Our estimate.
    train.steps = model.epochs * (frames // 20 or sequences) // train.batch_size

    if variant.endswith("_laptop"):
        config.data.balance = 1.0  # Two slow actions hold two thirds of the frames.
        config.data.augment.mirror = True
        model.width = 128
        train.update(steps=600, batch_size=32, learning_rate=2e-3, factor=0.0, decoupled=True, clip=1.0)
        train.update(validations=10, validation_windows=128)
    return config
