"""Finding keyposes (section 3.1), with fixed shapes, so that training and a jitted forecast share one code.

A set of keyposes is a mask over the frames, with a value at each frame that it marks. Only the frames from
the first mark to the last count, so a clip may be padded at either end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from mp_jax.methods.keyposes.settings import KeyposesSettings
from mp_jax.ops import geometry

Poses = Float[Array, "time coordinate"]
Marks = Bool[Array, "time"]


class Keyposes(NamedTuple):
    marks: Marks
    values: Poses


def _segments(marks: Marks) -> tuple[Array, Array, Array]:
    """For each frame: the mark at or before it, the next mark after it, and whether it counts."""
    frames, count = jnp.arange(len(marks)), len(marks)
    before = jax.lax.cummax(jnp.where(marks, frames, -1))
    after = jnp.append(jax.lax.cummin(jnp.where(marks, frames, count), reverse=True)[1:], count)
    counts = marks | (before >= 0) & (after < count)
    return jnp.where(counts, before, frames), jnp.where(counts & (after < count), after, frames), counts


def _shares(before: Array, after: Array) -> Array:
    return (jnp.arange(len(before)) - before) / jnp.maximum(after - before, 1)


def squared_errors(poses: Poses, keyposes: Keyposes) -> Float[Array, "time"]:
    """How far each frame lies from the interpolation of the keyposes."""
    before, after, counts = _segments(keyposes.marks)
    start, share = keyposes.values[before], _shares(before, after)[:, None]
    return counts * jnp.sum(jnp.square(start + share * (keyposes.values[after] - start) - poses), -1)


def subdivide(poses: Poses, ends: Marks, threshold: float) -> Marks:
    """Splits every segment at its farthest frame, all at once, until none is beyond the threshold."""
    frames = jnp.arange(len(poses))

    def split(state: tuple[Marks, Array]) -> tuple[Marks, Array]:
        marks = state[0]
        errors, before = squared_errors(poses, Keyposes(marks, poses)), _segments(marks)[0]
        farthest = errors == jax.ops.segment_max(errors, before, len(poses))[before]
        first = frames == jax.ops.segment_min(jnp.where(farthest, frames, len(poses)), before, len(poses))[before]
        new = first & (errors > threshold**2) & ~marks
        return marks | new, new.any()

    return jax.lax.while_loop(lambda state: state[1], split, (ends, jnp.array(True)))[0]


def fit_values(poses: Poses, marks: Marks) -> Poses:
    """The least-squares values for fixed times. The normal equations are tridiagonal in the marks."""
    before, after, counts = _segments(marks)
    rank, count = jnp.maximum(jnp.cumsum(marks) - 1, 0), len(marks)
    later = _shares(before, after) * counts
    earlier = counts - later

    def per_mark(own: Array, next_one: Array) -> Array:
        return jax.ops.segment_sum(own, rank, count) + jax.ops.segment_sum(next_one, rank + 1, count)

    diagonal = per_mark(earlier**2, later**2) + (jnp.arange(count) >= marks.sum())
    upper = jax.ops.segment_sum(earlier * later, rank, count)
    targets = per_mark(earlier[:, None] * poses, later[:, None] * poses)
    return _solve_tridiagonal(diagonal, upper, targets)[rank]


def _solve_tridiagonal(diagonal: Array, upper: Array, targets: Array) -> Array:
    """The Thomas algorithm for a symmetric system. JAX's own solver cannot be exported with a variable batch."""

    def eliminate(last: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        lower, middle, above, target = row
        pivot = middle - lower * last[0]
        reduced = above / pivot, (target - lower * last[1]) / pivot
        return reduced, reduced

    def substitute(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] * following
        return value, value

    zero = jnp.zeros_like(targets[0])
    rows = jax.lax.scan(eliminate, (jnp.zeros(()), zero), (jnp.roll(upper, 1), diagonal, upper, targets))[1]
    return jax.lax.scan(substitute, zero, rows, reverse=True)[1]


def _nudge(poses: Poses, keyposes: Keyposes, parity: Array, by: Array) -> Keyposes:
    """Moves every other inner keypose `by` one frame, where that lowers the error on its two segments."""
    marks, values = keyposes
    number = jnp.cumsum(marks)
    movable = marks & (number % 2 == parity) & (number > 1) & (number < number[-1]) & ~jnp.roll(marks, -by)
    owner = jnp.cumsum(marks & (number % 2 != parity))  # The stretch between two keyposes that stay.

    def moved(which: Marks) -> Keyposes:
        arrived = jnp.roll(which, by)
        return Keyposes(marks & ~which | arrived, jnp.where(arrived[:, None], jnp.roll(values, by, axis=0), values))

    change = squared_errors(poses, moved(movable)) - squared_errors(poses, keyposes)
    return moved(movable & (jax.ops.segment_sum(change, owner, len(marks) + 1)[owner] < 0))


def refine(poses: Poses, marks: Marks, rounds: int) -> Keyposes:
    """Alternates moving the times and refitting the values. Neither can raise the error."""

    def one_round(_: Array, keyposes: Keyposes) -> Keyposes:
        moved = jax.lax.fori_loop(0, 4, lambda i, k: _nudge(poses, k, i % 2, i // 2 * 2 - 1), keyposes)
        return Keyposes(moved.marks, fit_values(poses, moved.marks))

    return jax.lax.fori_loop(0, rounds, one_round, Keyposes(marks, poses))


def extract(settings: KeyposesSettings, poses: Poses, first: Array) -> Keyposes:
    """The keyposes of the frames from `first` to the end. Both of those frames are among them."""
    back = jnp.arange(len(poses))[::-1]
    ends, within = (back == 0) | (back == len(poses) - 1 - first), back < len(poses) - first
    if settings.selection == "optimised":
        return refine(poses, subdivide(poses, ends, settings.threshold), settings.refinements)
    spacing = 1 if settings.selection == "every_pose" else settings.uniform_spacing
    return Keyposes(ends | within & (back % spacing == 0), poses)


def nearest(centres: Float[Array, "cluster coordinate"], values: Array) -> Int[Array, "time"]:
    middle = centres.mean(0)
    return geometry.squared_distances(values - middle, centres - middle).argmin(-1)


def prune(settings: KeyposesSettings, marks: Marks, labels: Int[Array, "time"]) -> Marks:
    """Figure 1: drops each keypose whose label is that of both its neighbours."""
    if settings.selection == "uniform":
        return marks
    before, after, _ = _segments(marks)
    previous, number = jnp.roll(before, 1), jnp.cumsum(marks)
    inner = (number > 1) & (number < number[-1])
    return marks & ~(inner & (labels[previous] == labels) & (labels[after] == labels))
