"""The papers' methods on CMU, narrowed and shortened to train in minutes on two CPU cores."""

from ml_collections import ConfigDict

from . import _papers


def _brief(config: ConfigDict, steps: int) -> ConfigDict:
    config.data.augment.mirror = True
    config.data.balance = 1.0  # Two slow actions hold two thirds of the frames.
    config.train.update(steps=steps, validations=5, validation_windows=128)
    return config


def stars() -> ConfigDict:
    config = _brief(_papers.stars("cmu_diverse", like="humaneva"), 4000)
    config.data.update(face_forward=True, fold=-1)
    config.data.augment.speed = 0.2
    config.model.update(width=32, coefficients=14, swap=False, learned_noise=False)
    config.model.update(diversity_weight=4.0, prior_weight=0.0005)
    # In metres, the untrained output is so large that a short run learns only to silence it.
    config.model.update(scale=10.0, pseudo_futures=3, history_weight=2.0, limb_weight=10.0, angle_weight=2.0)
    config.train.update(batch_size=4, learning_rate=3e-2, schedule="cosine", milestones=(0.03,))
    config.stages.prior.update(length=0.03, batch_size=512)
    return config


def iestgcn() -> ConfigDict:
    config = _brief(_papers.iestgcn("cmu_long"), 1200)
    # In centimetres. The last batch norm sets the output's size, and a short run cannot grow it to millimetres.
    config.model.update(width=32, coefficients=12, scale=100.0)
    config.train.update(batch_size=16, learning_rate=3e-2, schedule="cosine", milestones=(0.03,), factor=0.0)
    return config


def diverse_sampling(sampler: str) -> ConfigDict:
    config = _brief(
        _papers.diverse_sampling("cmu_diverse", sampler, like="humaneva"), 4800 if sampler == "prior" else 800
    )
    config.data.update(face_forward=True, balance=0.7, fold=-1)
    config.data.augment.speed = 0.3
    config.model.update(limb_weight=30.0, continuity_weight=30.0, angle_weight=3.0, kl_weight=0.2)
    config.model.update(margin=10.0, diversity_weight=25.0)
    config.model.update(coefficients=14, width=64, latent=32, pairs=2, sampler_pairs=1, basis_size=32)
    cvae = config.train if sampler == "prior" else config.stages.cvae
    cvae.learning_rate = 3e-3
    if sampler != "prior":
        cvae.length = 6.0
        config.train.update(learning_rate=3e-3, factor=0.0)
    return config


def spgsn() -> ConfigDict:
    config = _brief(_papers.spgsn("cmu_long", 15), 2000)
    config.data.augment.speed = 0.2
    config.model.update(width=48, blocks=2, embedding=16, dropout=0.1, scale=10.0)
    config.train.update(batch_size=16, learning_rate=5e-3, schedule="cosine", milestones=(0.03,), factor=0.0)
    return config


def keyposes() -> ConfigDict:
    config = _brief(_papers.keyposes("cmu_5s"), 600)
    config.model.width = 128
    config.train.update(batch_size=32, learning_rate=2e-3, factor=0.0, decoupled=True, clip=1.0, validations=10)
    return config


def classifier(kind: str) -> ConfigDict:
    config = _brief(_papers.classifier("cmu_5s", kind), 400)
    config.model.update(width=16, scale=20.0)
    config.train.update(batch_size=32, learning_rate=2e-3, factor=0.0)
    return config
