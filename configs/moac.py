"""MOAC: the Keyposes paper's classifier of actions from motion alone. Pass its run to `evaluate --classifier`.

    mp-jax train --config configs/moac.py:cmu_5s_laptop --workdir runs/moac

The laptop variant takes a minute on a CPU core, and names 0.99 of the true test futures of three actions.
"""

from ml_collections import ConfigDict

import mp_jax

VARIANTS = ("h36m_5s", "cmu_5s", "cmu_5s_laptop")


def get_config(variant: str = "h36m_5s") -> ConfigDict:
    config = mp_jax.new_config("classifiers:Classifier", variant.removesuffix("_laptop"))
    model, train = config.model, config.train
    config.data.history = 1

    # The paper's section 9.
    model.update(kind="moac", width=64, motion_noise=0.02, pose_noise=0.03, scale=1000.0)
    train.update(learning_rate=1e-5, factor=1.0, weight_decay=1e-4)
    # Ours, since it gives no length. The best checkpoint on validation is kept.
    train.update(steps=30_000, batch_size=64, validations=20)

    if variant.endswith("_laptop"):
        config.data.balance = 1.0  # Two slow actions hold two thirds of the frames.
        config.data.augment.mirror = True
        model.update(width=16, scale=20.0)
        train.update(steps=400, batch_size=32, learning_rate=2e-3, factor=0.0, validations=5, validation_windows=128)
    return config
