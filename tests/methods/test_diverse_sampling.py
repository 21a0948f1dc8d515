import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
import tiny

import mp_jax
from mp_jax.layers.basic import Mode
from mp_jax.methods.diverse_sampling.method import DiverseSampling
from mp_jax.methods.diverse_sampling.networks import AuxiliarySampler, Cvae, Gaussian
from mp_jax.methods.diverse_sampling.settings import DiverseSamplingSettings
from mp_jax.ops import prng
from mp_jax.runs.run import Run

FILES = ("golden/diverse_sampling_narrow_t2.pth", "golden/diverse_sampling_narrow_t1.pth")


def test_imported_weights_give_the_golden_outputs(imported, golden):
    run, values = Run.open(imported("diverse_sampling", *FILES)), golden("diverse_sampling_narrow")
    method, cvae = run.method(), Cvae(run.config.model, Mode())

    @jax.jit
    def outputs(state):
        history, whole = (method.frequencies.encode(values["windows"][:, :frames]) for frames in (25, 125))
        posterior = cvae.apply(state["cvae"], history, whole, method=Cvae.encode)
        noise = method.settings.temperature * np.log(values["weights"])  # Its softmax is the golden weights.
        gaussians = AuxiliarySampler(method.settings, Mode()).apply(state["sampler"], history, noise)
        decoded = cvae.apply(state["cvae"], history, gaussians.draw(values["eps"]), method=Cvae.decode)
        return *posterior, *gaussians, method.frequencies.decode(decoded)

    names = ("posterior_mean", "posterior_logvar", "mean", "logvar", "output")
    for name, ours in zip(names, outputs(run.state()), strict=True):
        np.testing.assert_allclose(ours, values[name], atol=1e-4, rtol=0, err_msg=name)


def test_any_number_of_samples_are_distinct(imported, golden):
    futures = mp_jax.load(imported("diverse_sampling", *FILES)).sample(
        golden("diverse_sampling_narrow")["windows"][0, :25], 73
    )
    assert len(np.unique(futures, axis=0)) == 73


def sizes(**options):
    stages = DiverseSampling(DiverseSamplingSettings(**options), tiny.task("h36m")).stages()[1:]
    return [sum(x.size for x in jax.tree.leaves(jax.eval_shape(stage.init, prng.key(0))["params"])) for stage in stages]


def test_parameter_counts():
    assert sizes() == [1_777_054, 21_325_312]
    assert sizes(sampler="prior") == [1_777_054]


@pytest.mark.parametrize(
    ("option", "change"),
    [
        ({"logits": "shared"}, 40),
        ({"logits": "per_input"}, 4097 * 40),
        ({"second_network": False}, -2 * (129 * 64 + 128 + 65 * 64)),
    ],
)
def test_ablations_change_the_parameters_they_should(option, change):
    assert sizes(**option)[1] == 21_325_312 + change


def test_kl_is_the_integral():
    ours, prior = scipy.stats.norm(0.7, np.exp(-0.4)), scipy.stats.norm()
    expected = ours.expect(lambda z: ours.logpdf(z) - prior.logpdf(z))
    assert Gaussian(jnp.full((5, 2), 0.7), jnp.full((5, 2), -0.8)).kl() == pytest.approx(2 * expected, rel=1e-5)


def test_added_noise_widens_each_gaussians_mean_and_deviation():
    method = DiverseSampling(DiverseSamplingSettings(added_noise=0.5), tiny.task("h36m"))
    noise = np.tile(np.array([0.0, 2.0], np.float32), (2, 5000, 1))
    gaussians = Gaussian(np.ones_like(noise), np.zeros_like(noise))
    latent = np.asarray(method._latent(gaussians, noise, prng.keys_for(0, np.arange(2))))
    np.testing.assert_allclose(latent.mean((0, 1)), [1, 3], atol=0.04)
    np.testing.assert_allclose(latent.std((0, 1)), [0.5, 0.5 * 5**0.5], rtol=0.03)


def test_the_thirteen_angles_are_refused_on_a_body_without_a_spine():
    with pytest.raises(mp_jax.InputError, match=r"spine joint.*angles=humaneva"):
        DiverseSampling(DiverseSamplingSettings(angles="h36m"), tiny.task("humaneva")).stages()
