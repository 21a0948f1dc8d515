"""Keyposes, MOAC and FAC beside their release, which was given our noise, dropout and tosses for teacher forcing."""

import dataclasses

import jax
import lock_step
import numpy as np
import pytest
import tiny

from mp_jax.data.protocols import PROTOCOLS
from mp_jax.methods import method_class
from mp_jax.methods.keyposes.sequences import Sequence
from mp_jax.runs.config_files import load_config


def keyposes_case():
    """Each step is an epoch, and the chance of teacher forcing falls from 0.75 to 0.03."""
    model = {"model.width": 16, "model.clusters": 12, "model.epochs": 20, "model.forcing": 3}
    train = {"train.steps": 20, "train.epochs": 20, "train.batch_size": 4, "train.learning_rate": 0.003}
    random = np.random.default_rng(0)
    centres = random.normal(0, 0.1, (12, 75)).astype(np.float32)
    batches = []
    for _ in range(lock_step.STEPS):
        labels = (random.integers(12, size=(4, 1)) + np.arange(19)) % 12
        values = 0.51 * centres[labels] + 0.49 * centres[random.integers(12, size=(4, 19))]
        durations = np.array([2, 8, 13, 20, 30, 40])[labels % 6] + random.integers(-1, 4, (4, 19))
        batches.append(Sequence(values, durations.astype(np.int32), np.ones((4, 19), bool)))
    return load_config("keyposes_cmu_5s", model | train), tiny.task("cmu_5s"), batches, centres


def classifier_case(kind):
    """The narrowest and shortest that the release's four poolings allow."""
    changes = {"model.width": 32, "train.batch_size": 2, "train.weight_decay": 0.1, "train.learning_rate": 1e-4}
    task = tiny.task(dataclasses.replace(PROTOCOLS["synthetic"], horizon=17))
    task = dataclasses.replace(task, actions=tuple("abcdef"))
    return load_config(f"{kind}_cmu_5s", changes), task, lock_step.windows(task, 2)
