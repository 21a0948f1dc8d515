"""The four papers' settings. Their epochs are turned into steps, and their milestones into shares."""

from ml_collections import ConfigDict

from mp_jax.runs.config_files import new_config

# Windows in one of the stochastic papers' epochs.
_EPOCH = {"h36m": 5000, "humaneva": 2000}
# Training windows, for the papers whose epoch is one pass. Rounded, since they only set a run's length.
_WINDOWS = {"h36m": 180_000, "cmu": 24_000, "3dpw": 22_000}


def _passes(protocol: str, epochs: int, batch_size: int) -> int:
    return epochs * _WINDOWS[protocol.partition("_")[0]] // batch_size


def stars(protocol: str, like: str = "") -> ConfigDict:
    """`like` names the benchmark whose settings another protocol borrows."""
    like = like or protocol
    config = new_config("stars:Stars", protocol, stages=("prior",))
    config.train.update(
        steps=500 * _EPOCH[like] // 16, batch_size=16, milestones=(100 / 500,), clip=100.0, validations=50
    )
    config.stages.prior.update(length=25 * 200_000 / 4096 / config.train.steps, batch_size=4096, learning_rate=1e-2)
    config.stages.prior.milestones = (5 / 25,)
    if like == "humaneva":
        config.model.update(coefficients=8, history_weight=10.0, diversity_weight=32.0, prior_weight=0.002)
        config.model.update(limb_weight=50.0, angle_weight=10.0)
    return config


def iestgcn(protocol: str) -> ConfigDict:
    config = new_config("stars:IeStgcn", protocol)
    if protocol.endswith("short"):
        config.model.update(coefficients=20, prune_temporal=False)
    config.train.update(steps=_passes(protocol, 50, 256), batch_size=256, learning_rate=1e-2, weight_decay=1e-5)
    config.train.update(schedule="steps", milestones=(15 / 50, 25 / 50, 35 / 50, 40 / 50), factor=0.1)
    config.train.update(validations=50, validation_windows=2048)
    return config


def diverse_sampling(protocol: str, sampler: str = "auxiliary", like: str = "") -> ConfigDict:
    """With the `prior` sampler the CVAE is the last stage, and takes the `train` settings."""
    like = like or protocol
    config = new_config("diverse_sampling:DiverseSampling", protocol, stages=() if sampler == "prior" else ("cvae",))
    config.model.sampler = sampler
    batch_size, held = (32, 150) if like == "humaneva" else (64, 100)
    cvae, steps = (
        {"batch_size": batch_size, "milestones": (held / 2000,), "clip": 100.0},
        2000 * _EPOCH[like] // batch_size,
    )
    config.train.validations = 50
    if sampler == "prior":
        config.train.update(cvae, steps=steps)
    else:
        # The rate heads for zero at epoch 1500, and training stops at 500.
        config.train.update(steps=500 * _EPOCH[like] // 16, batch_size=16, milestones=(100 / 500,), factor=1000 / 1400)
        config.stages.cvae.update(cvae, length=steps / config.train.steps)
    if like == "humaneva":
        config.model.update(
            kl_weight=0.05, diversity_weight=100.0, accuracy_weight=25.0, sampler_kl_weight=0.1, margin=20.0
        )
    if sampler == "dlow":  # The paper gives no weights for its DLow row, so these are ours.
        config.model.update(diversity="energy", diversity_weight=25.0, accuracy_weight=2.0)
    return config


def spgsn(protocol: str, coefficients: int) -> ConfigDict:
    config = new_config("spgsn:Spgsn", protocol)
    config.model.update(coefficients=coefficients, scale=1.0 if protocol == "3dpw" else 1000.0)
    config.train.update(steps=_passes(protocol, 50, 32), clip=1.0, validations=50, validation_windows=1024)
    config.train.update(schedule="steps", milestones=tuple(epoch / 50 for epoch in range(2, 50, 2)), factor=0.96)
    return config


def keyposes(protocol: str) -> ConfigDict:
    config = new_config("keyposes:Keyposes", protocol)
    sequences = 8760  # In the paper's Human3.6M training set (table 6).
    if protocol == "cmu_5s":
        config.model.update(threshold=0.25, clusters=100)
        sequences = 2000
    config.train.update(steps=100 * sequences // 64, batch_size=64, learning_rate=1e-4, factor=1.0, weight_decay=0.01)
    config.train.validations = 50
    return config


def classifier(protocol: str, kind: str) -> ConfigDict:
    """The papers give no length for these runs. The best checkpoint on validation is kept."""
    config = new_config("classifiers:Classifier", protocol)
    config.data.history = 1
    config.model.kind = kind
    config.train.update(steps=3000, batch_size=64, clip=1.0, validations=20)
    if kind != "gru":
        config.model.width = 64
        config.train.update(steps=30_000, learning_rate=1e-5, factor=1.0, weight_decay=1e-4, clip=0.0)
    return config
