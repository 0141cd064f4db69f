from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from phyauth import Attacker, GaussMarkov, Recording, Site, paper_site, simulate
from phyauth._model.learnt import CsiCleaning, Learnt, RssiCleaning
from phyauth._simulation.sampling import Sampler

EVERYTHING = {"policy": "fixed", "thresholds": np.inf}
MODELS = {
    "diagonal": GaussMarkov(A=[-0.3 + 1j, -1], U=[1, 3], N=0.1),
    "one rate": GaussMarkov(A=-0.5, U=[[1, 0.6j], [-0.6j, 1]], N=0.1),
    "diagonal A": GaussMarkov(A=[-0.2, -1], U=[[1, 0.9], [0.9, 1]], N=0.1, C=[[1, 2j]]),
    "defective and real": GaussMarkov(A=[[-0.5, 1], [0, -0.5]], U=[0, 1], N=0.1, mean=20, field="real"),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_path_has_the_models_covariance_and_autocovariance(model):
    rng, sampler = np.random.default_rng(0), Sampler(model)
    x = sampler.states(rng, sampler.stationary(rng), np.full(40_000, 0.7))
    A = model._dynamics[0]
    F, tolerance = linalg.expm(0.7 * (np.diag(A) if A.ndim == 1 else A)), 0.05 * np.abs(model.X).max()
    np.testing.assert_allclose(x.T @ x.conj() / len(x), model.X, atol=tolerance)
    np.testing.assert_allclose(x[1:].T @ x[:-1].conj() / len(x), F @ model.X, atol=tolerance)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_honest_statistics_are_chi_square_at_random_times(model):
    site = Site(["a", "b"], model, model)
    decisions = simulate(site, 2000, arrivals="random", loss=0.2, **EVERYTHING).decisions
    halves = 1 if model.field == "real" else 2
    law = stats.chi2(halves * len(model._observation("a").mean), scale=1 / halves)
    for score in (decisions.process, decisions.channel):
        assert stats.kstest(score.statistic, law.cdf).pvalue > 1e-3


def test_round_robin_keeps_its_slots_when_packets_are_lost():
    recording = simulate(paper_site("identity", sensors=3), 4000, interval=0.5, loss=0.2).recording
    slots = recording.time / 0.5
    assert recording.sensor.tolist() == [f"s{int(slot - 1) % 3 + 1}" for slot in slots]
    assert stats.binomtest(4000, int(slots[-1]), 0.8).pvalue > 1e-3


def test_random_arrivals_are_poisson_for_each_sensor():
    recording = simulate(paper_site("identity", sensors=2), 4000, arrivals="random", loss=0.5).recording
    gaps = np.diff(recording.time[recording.sensor == "s2"])
    assert stats.kstest(gaps, stats.expon(scale=4).cdf).pvalue > 1e-3


def test_sensors_share_a_process_only_if_they_share_its_object():
    shared, apart = (GaussMarkov(A=-0.01, U=0.02, N=1e-4, field="real") for _ in range(2))
    site = Site(["a", "b", "c"], {"a": shared, "b": shared, "c": apart})
    a, b, c = simulate(site, 9000).recording.reading.reshape(-1, 3).T
    assert np.corrcoef(a, b)[0, 1] > 0.95
    assert abs(np.corrcoef(a, c)[0, 1]) < 0.3


def test_a_sensor_with_fewer_readings_leaves_the_rest_missing():
    site = Site(["a", "b"], GaussMarkov(A=-0.1, U=1, N=0.1, C={"a": np.eye(2), "b": [[1, 1]]}))
    result = simulate(site, 400, attacks=["infiltrated", "replay", "drift"], **EVERYTHING)
    assert np.array_equal(result.recording.reading.mask[:, 1], result.recording.sensor == "b")
    assert result.decisions.accepted.all()


def test_a_fitted_site_goes_on_from_its_trusted_recording():
    site = Site(["a", "b"], GaussMarkov(A=-1e-6, U=2e-4, N=0.01, mean=20, field="real"))
    logins = simulate(site, 20, interval=30).recording
    fitted = replace(site, learnt=Learnt(logins=logins))
    firsts = [simulate(fitted, 2, seed=seed, **EVERYTHING) for seed in range(100)]
    assert firsts[0].recording.time.tolist() == [630, 660]
    assert firsts[0].decisions.verdict.tolist() == ["accept", "accept"]
    statistics = [each.decisions.process.statistic[0] for each in firsts]
    assert stats.kstest(statistics, stats.chi2(1).cdf).pvalue > 1e-3


def test_a_link_with_several_modes_stays_at_its_latest():
    channels = {name: GaussMarkov(A=-0.1, U=0.002, N=0.01, size=3, field="real") for name in "ab"}
    places = {"a": np.array([[5.0, 0, 0], [0, 5, 0]]), "b": np.array([[0, 0, 5.0]])}
    logins = Recording([1, 2, 3], ["a", "b", "a"], channel=[[5, 0, 0], [0, 0, 5], [0, 5, 0]])
    device = {name: Attacker(mean=1, covariance=4) for name in "ab"}
    site = Site(["a", "b"], channel=channels, device=device, learnt=Learnt(modes=places, logins=logins))
    result = simulate(site, 1000, attacks="takeover", victim="b")
    recording, accepted = result.recording, result.decisions.accepted
    np.testing.assert_allclose(recording.channel[recording.sensor == "a"].mean(axis=0), [0, 5, 0], atol=0.1)
    assert accepted[recording.attack == ""].mean() > 0.97
    assert not accepted[recording.attack != ""].any()


@pytest.mark.parametrize("phase", ["none", "free"])
def test_cleaned_csi_is_embedded_in_the_receivers_shape(phase):
    cleaning = CsiCleaning(2, tuple(range(-4, 4)), (-3, -2, -1, 1, 2, 3), phase)
    mean = np.random.default_rng(0).uniform(0.5, 1.5, 12)
    mean /= np.sqrt(np.mean(mean**2))
    channel = GaussMarkov(A=-0.1, U=2e-4, N=1e-3, mean=mean, field="real" if phase == "none" else "complex")
    result = simulate(Site(["a"], channel=channel, learnt=Learnt(cleaning)), 500, policy="reliability")
    assert result.recording.channel.shape == (500, 2, 8)
    assert result.recording.subcarriers.tolist() == list(range(-4, 4))
    assert np.flatnonzero(~result.recording.channel.any(axis=(0, 1))).tolist() == [0, 4]
    assert result.decisions.accepted.mean() > 0.97


def test_a_gateway_misses_what_is_under_its_floor():
    channel = GaussMarkov(A=-1, U=8, N=1, mean=[-118, -120], field="real")
    site = Site(["a"], channel=channel, learnt=Learnt(RssiCleaning((-120, -120))))
    heard = simulate(site, 2000).recording.channel
    assert 0.3 < heard.mask[:, 1].mean() < 0.55
    assert heard.count(axis=1).min() == 1
