import numpy as np
import pytest

import phyauth
from phyauth._evidence.estimation.series import fit_fading
from tests import plain


def test_the_likelihood_is_the_plain_filters():
    rng = np.random.default_rng(0)
    time, walk = np.cumsum(rng.exponential(size=90)), rng.normal(size=(90, 1)).cumsum(axis=0)
    values = np.ma.masked_array(walk + rng.normal(size=walk.shape), rng.random(walk.shape) < 0.2)
    found = fit_fading(time, values)
    U = 2 * found.rate * found.variance
    reference, deviance = (
        plain.Filter(phyauth.GaussMarkov(A=-found.rate, U=U, N=found.noise, field="real")),
        0.0,
    )
    for t, value in zip(time[~values.mask[:, 0]], values.compressed(), strict=True):
        reference.advance(t)
        look = reference.look("", [0])
        deviance += (np.log(look.S) + (value - look.expected) ** 2 / look.S - 1).real.item()
        reference.update("", np.ma.masked_array([value]))
    assert found.deviance == pytest.approx(deviance)


def test_a_shared_process_is_recovered_from_irregular_times_with_gaps():
    rng = np.random.default_rng(1)
    U = 0.02 * np.array([[1, 0.8], [0.8, 1]])
    C, N = {"a": [[1, 0]], "b": [[0, 1]]}, {"a": 0.02, "b": 0.08}
    truth = phyauth.GaussMarkov(A=[-0.01, -0.02], U=U, C=C, N=N, mean={"a": 20, "b": -5}, field="real")
    traffic = phyauth.simulate(phyauth.Site(["a", "b"], truth), 16_000, arrivals="random", loss=0.2).recording
    gaps = np.ma.masked_array(traffic.reading, rng.random(traffic.reading.shape) < 0.1)
    found = phyauth.fit(phyauth.Recording(traffic.time, traffic.sensor, gaps)).process
    np.testing.assert_allclose(found.A, truth.A, rtol=0.3)
    np.testing.assert_allclose(found.U, U, rtol=0.15)
    np.testing.assert_allclose([found.N[s].item() for s in "ab"], [0.02, 0.08], rtol=0.15)
    np.testing.assert_allclose([found.mean[s].item() for s in "ab"], [20, -5], atol=0.3)


@pytest.mark.parametrize("name", ["identity", "general", "correlated"])
def test_the_papers_channels_are_recovered_as_one_law(name):
    truth = phyauth.paper_site(name, antennas=6, sensors=3)
    found = phyauth.fit(phyauth.simulate(truth, 30_000).recording)
    assert found.learnt.cleaning is None

    def drive_and_noise(model):
        C = plain.matrix(model.C, 6)
        return C @ plain.matrix(model.U, 6) @ C.conj().T, plain.matrix(model.N, 6)

    for ours, theirs in zip(drive_and_noise(found.channel), drive_and_noise(truth.channel), strict=True):
        assert np.linalg.norm(ours - theirs) < 0.12 * np.linalg.norm(theirs)
    assert np.mean(found.channel.A) == pytest.approx(np.mean(truth.channel.A), rel=0.25)
    assert all(abs(each.stretch - 1) < 0.1 and each.tail > 100 for each in found.learnt.channel.values())


def test_a_fitted_joint_site_is_nearly_as_good_as_the_true_one():
    truth = phyauth.paper_site("joint")
    traffic = phyauth.simulate(
        truth, 12_000, attacks=["device", "infiltrated"], rate=0.1, start=0.5
    ).recording
    decisions = phyauth.FusionCenter(phyauth.fit(traffic[:6000]), security=0.05).run(traffic[6000:])
    kinds = traffic.attack[6000:]
    assert decisions.accepted[kinds == ""].mean() > 0.85
    assert decisions.accepted[kinds == "device"].mean() < 0.06
    assert decisions.accepted[kinds == "infiltrated"].mean() < 0.08
