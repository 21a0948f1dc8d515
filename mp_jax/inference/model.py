"""A trained forecaster, ready to use."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from etils import epath
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from mp_jax import bundled
from mp_jax.body import resample, rigs
from mp_jax.body.motion import Motion
from mp_jax.body.skeleton import Skeleton
from mp_jax.body.standing import standing_pose
from mp_jax.data.protocols import PROTOCOLS
from mp_jax.data.splits import make_task
from mp_jax.data.table import centred
from mp_jax.errors import InputError, warn
from mp_jax.inference import continuing
from mp_jax.inference.forecast import forecast
from mp_jax.inference.forecast_files import Forecast
from mp_jax.inference.stream import Stream
from mp_jax.methods.base import Forecaster, Futures, State
from mp_jax.methods.baselines import BASELINES
from mp_jax.ops import geometry, prng
from mp_jax.ops.compile_cache import use_compile_cache
from mp_jax.ops.precision import exact_products
from mp_jax.recordings.live import LiveRig
from mp_jax.runs.run import find_run

_SAME = 1e-3  # Metres.
_SIZE_FACTOR = 2.5  # A body so much larger or smaller than the training data's is in another unit.


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple | range | np.ndarray) else value


def _check_seed(seed: Any) -> None:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**31:
        raise InputError(f"The seed must be a whole number from 0 to 2147483647, not {seed!r}.")


class Model:
    """Histories and futures are in metres, Z up, on `skeleton`, at `fps`. `params` holds the weights."""

    def __init__(self, method: Forecaster, state: State) -> None:
        self._method, self.task = method, method.task
        self.params = jax.device_put(state)
        self.skeleton, self.fps = self.task.skeleton, self.task.fps
        self.history, self.horizon, self.min_history = (
            self.task.history,
            self.task.horizon,
            method.min_history,
        )
        self.default_samples = method.default_samples
        self.grounded, self.any_length = method.grounded, method.any_length
        self._jitted = jax.jit(self._futures, static_argnames=("samples", "options"))
        self._jitted_radius = jax.jit(exact_products()(method.radius))

    def apply(
        self,
        params: Any,
        history: ArrayLike,
        seed: ArrayLike = 0,
        *,
        samples: int | None = None,
        **options: Any,
    ) -> Futures:
        """The pure form of `predict`, for the caller's own `jit`, `vmap` and `grad`.

        `seed` is a whole number or a JAX key, and may be traced. `samples` and `options` are static.
        """
        history = jnp.asarray(history, jnp.float32)
        self._check_shape(history.shape)
        return self._futures(params, history, seed, self._count(samples), self._options(options))

    def predict(
        self,
        history: ArrayLike,
        samples: int | None = None,
        seed: int = 0,
        *,
        horizon: float | None = None,
        **options: Any,
    ) -> Futures:
        """`positions` as from `sample`, and `probabilities` [..., K] if the model gives them."""
        if isinstance(history, jax.core.Tracer) or isinstance(seed, jax.core.Tracer):
            if horizon is not None:
                raise InputError("`horizon` works on the host, so it cannot be used under `jit`, `vmap` or `grad`.")
            return self.apply(self.params, history, seed, samples=samples, **options)
        history, count, frames = self._checked(history), self._count(samples), continuing.frames_of(horizon, self.task)
        _check_seed(seed)
        futures = jax.device_get(self._jitted(self.params, history, np.int32(seed), count, self._options(options)))
        distinct, positions = self.default_samples, np.moveaxis(futures.positions, -4, 0)
        if count > distinct and not options and np.abs(positions[distinct:] - positions[:-distinct]).max() < _SAME:
            warn(f"This model gives only {distinct} distinct future{'s' * (distinct > 1)}; the others repeat.")

        def step(histories: np.ndarray, number: int) -> np.ndarray:
            more = self._jitted(self.params, histories, np.int32(seed ^ (number + 1)), 1, ())
            return np.asarray(more.positions)[:, 0]

        return futures._replace(positions=continuing.continued(self.task, history, futures.positions, frames, step))

    def sample(
        self,
        history: Float[ArrayLike, "*batch time joint 3"],
        samples: int | None = None,
        seed: int = 0,
        *,
        horizon: float | None = None,
        **options: Any,
    ) -> Float[np.ndarray, "*batch sample future joint 3"]:
        """Futures of each history, likeliest first if the model knows which that is. `horizon` is in seconds."""
        return self.predict(history, samples, seed, horizon=horizon, **options).positions

    def radius(
        self, history: Float[ArrayLike, "*batch time joint 3"], *, horizon: float | None = None
    ) -> Float[np.ndarray, "*batch future joint"] | None:
        """The distance from the first future within which each joint lies nine times in ten, if the model knows."""
        history, frames = self._checked(history), continuing.frames_of(horizon, self.task)
        radius = self._jitted_radius(self.params, history.reshape(-1, *history.shape[-3:]))
        if radius is None:
            return None
        return continuing.widened(np.asarray(radius).reshape(*history.shape[:-3], *radius.shape[1:]), frames)

    def forecast(
        self,
        motion: Motion,
        samples: int | None = None,
        seed: int = 0,
        *,
        at: float | None = None,
        horizon: float | None = None,
        **options: Any,
    ) -> Forecast:
        """Futures of a recording on any rig, from its frames up to `at` seconds, on that same rig."""
        return forecast(self, motion, samples=samples, seed=seed, at=at, horizon=horizon, **options)

    def stream(
        self,
        joints: Skeleton | str | Sequence[str],
        fps: float | None = None,
        *,
        samples: int | None = None,
        seed: int = 0,
        horizon: float | None = None,
        unit: str | float | None = None,
        up: str | Sequence[float] | None = None,
        mirror: bool | None = None,
        roles: Mapping[str, str | int] | None = None,
        max_gap: float = 0.5,
    ) -> Stream:
        """Forecasts from one pose at a time. The keywords are those of `forecast` and `read_motion`.

        Args:
            joints: A skeleton, a known order such as "mediapipe33", or a name for each joint.
            fps: Poses a second, for those that come without a time.
            unit: Metres by default.
            max_gap: Someone who is unseen for longer, in seconds, starts a new history.
        """
        continuing.frames_of(horizon, self.task)
        _check_seed(seed)
        rig = LiveRig(joints, unit=unit, up=up, mirror=mirror, roles=roles)
        each = functools.partial(self.forecast, samples=self._count(samples), seed=seed, horizon=horizon)
        return Stream(each, self.task, self.min_history, rig, fps, max_gap)

    def readout(self, history: Float[ArrayLike, "*batch time joint 3"]) -> dict[str, np.ndarray]:
        """Inner values that the method's paper interprets, such as SPGSN's spectrum scores."""
        history = self._checked(history)
        flat = centred(self.task, jnp.asarray(history.reshape(-1, *history.shape[-3:])))
        if self.task.face_forward:
            flat = geometry.turn(flat, -geometry.heading(self.skeleton, flat[:, -1]))
        values = jax.jit(exact_products()(self._method.readout))(self.params, flat)
        return {name: np.asarray(x).reshape(*history.shape[:-3], *x.shape[1:]) for name, x in values.items()}

    def _futures(self, params: Any, history: Array, seed: Any, samples: int, options: Any) -> Futures:
        flat = history.reshape(-1, *history.shape[-3:])
        if jnp.issubdtype(jnp.result_type(seed), jax.dtypes.prng_key) or jnp.ndim(seed):
            seed = jax.random.bits(seed, dtype=jnp.uint32)
        futures = self._method.predict(
            params, flat, prng.keys_for(seed, jnp.arange(flat.shape[0])), samples, **dict(options)
        )
        return jax.tree.map(lambda x: x.reshape(*history.shape[:-3], *x.shape[1:]), futures)

    def _count(self, samples: int | None) -> int:
        if samples is not None and (not isinstance(samples, int | np.integer) or samples < 1):
            raise InputError(f"The number of samples must be a positive whole number, not {samples!r}.")
        return int(samples or self.default_samples)

    def _options(self, options: dict[str, Any]) -> tuple[tuple[str, Any], ...]:
        for name in options.keys() - set(self._method.options):
            raise InputError(f"This model has no option {name!r}. It has: {', '.join(self._method.options) or 'none'}.")
        return tuple(sorted((name, _hashable(value)) for name, value in options.items()))

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if (
            len(shape) < 3
            or not self.min_history <= shape[-3] <= self.history
            or shape[-2:] != (len(self.skeleton), 3)
            or 0 in shape
        ):
            time = self.history if self.min_history == self.history else f"{self.min_history} to {self.history}"
            raise InputError(
                f"The history must have the shape [..., {time}, {len(self.skeleton)}, 3]: frames at {self.fps:g} Hz, "
                f"joints with the root, coordinates. It has {list(shape)}. For another rig or rate, use `forecast`."
            )

    def _checked(self, history: Any) -> np.ndarray:
        try:
            history = np.asarray(history, np.float32)
        except (TypeError, ValueError) as error:
            raise InputError(f"The history must be an array of numbers: {error}") from error
        self._check_shape(history.shape)
        if not np.isfinite(history).all():
            raise InputError("The history holds NaN or infinite values. Fill its gaps first, as `read_motion` does.")
        sizes = self.skeleton.bone_lengths(history[..., -1, :, :]).sum(-1)
        ratios = np.ravel(sizes / self.skeleton.bone_lengths(self.task.reference).sum())
        if (odd := ratios[(ratios > _SIZE_FACTOR) | (ratios < 1 / _SIZE_FACTOR)]).size:
            raise InputError(
                f"The history's bones are {odd[0]:.3g} times as long as the model's, so it is in the wrong unit. "
                "Give it in metres."
            )
        if self.any_length:  # One compiled program then serves every length.
            history = resample.padded(history, self.history)
        return history


def load(model: epath.PathLike = bundled.DEFAULT, *, checkpoint: str = "best") -> Model:
    """A run folder, a bundled model or a baseline. `checkpoint` is `best` on validation, or `latest`."""
    use_compile_cache()
    name = os.fspath(model)
    if name in BASELINES:
        task = make_task(PROTOCOLS["cmu_everyday"], rigs.BODY_15, standing_pose(rigs.BODY_15))
        return Model(BASELINES[name](None, task), {})
    if name in ("mean_pose", "oracle"):
        raise InputError(f"{name} needs a data set, so only `evaluate` can use it.")
    run = find_run(name, BASELINES)
    method = run.method()
    if not isinstance(method, Forecaster):
        raise InputError(f"{name} is a classifier, and forecasts nothing.")
    return Model(method, run.state(checkpoint))
