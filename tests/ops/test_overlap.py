import jax
import jax.numpy as jnp
import numpy as np
import pytest

from mp_jax.errors import InputError
from mp_jax.ops import overlap

pytestmark = pytest.mark.parametrize("each", [overlap.one_ahead, overlap.side_by_side])


@pytest.mark.parametrize("count", [0, 1, 2, 9])
def test_results_come_in_order_though_early_batches_take_longer(each, count):
    counted = jax.jit(lambda n: jax.lax.fori_loop(0, n, lambda _, x: jnp.floor(x + 1.5), 0.0))
    lengths = [20_000 * (count - index) * (index % 2 == 0) + index for index in range(count)]
    assert list(each(counted, ((np.int32(n),) for n in lengths))) == lengths


def test_every_batch_sees_the_callers_settings(each):
    precise = jax.jit(lambda x: x + (jax.config.jax_default_matmul_precision == "highest"))
    with jax.default_matmul_precision("highest"):
        assert list(each(precise, ((np.int32(n),) for n in range(5)))) == [1, 2, 3, 4, 5]


def test_batches_are_read_only_a_little_ahead_and_their_faults_reach_the_caller(each):
    def batches():
        yield from ((np.int32(n),) for n in range(4))
        raise InputError("The fifth is bad.")

    results = each(jax.jit(jnp.negative), batches())
    assert [next(results), next(results)] == [0, -1]
    with pytest.raises(InputError, match="fifth"):
        list(results)
