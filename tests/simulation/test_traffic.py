from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import phyauth
from phyauth import GaussMarkov, Site, paper_site, simulate
from phyauth._model.learnt import Learnt
from phyauth._simulation.sampling import Sampler
from tests.sites import NULLS, SUBCARRIERS, beacon, beacons, place, raw_csi, wifi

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


@pytest.mark.parametrize("size", [np.abs, np.asarray])
def test_fitted_csi_is_simulated_in_the_receivers_shape(size):
    rng = np.random.default_rng(0)
    site = phyauth.fit(wifi({name: size(raw_csi(rng, place(rng, 2), 100)) for name in "ab"}))
    result = simulate(
        site, 3000, attacks=["device", "takeover"], victim="b", rate=0.5, start=0.1, security=0.05
    )
    recording, accepted = result.recording, result.decisions.accepted
    assert recording.subcarriers.tolist() == SUBCARRIERS.tolist()
    np.testing.assert_array_equal(recording.channel.any(axis=(0, 1)), ~NULLS)
    assert accepted[recording.attack == ""].mean() > 0.97
    assert not accepted[recording.attack != ""].any()


def test_fitted_rssi_is_simulated_with_its_levels_and_its_losses():
    rng = np.random.default_rng(1)
    trusted = beacons(rng, [beacon(rng) for _ in range(3)], 500)
    result = simulate(phyauth.fit(trusted), 6000, attacks="device", security=0.05)
    recording, accepted = result.recording, result.decisions.accepted
    honest = recording.channel[(recording.attack == "") & (recording.sensor == "0")]
    own = trusted.channel[trusted.sensor == "0"]
    np.testing.assert_allclose(honest.mask.mean(), own.mask.mean(), atol=0.02)
    np.testing.assert_allclose(honest.std(axis=0), own.std(axis=0), atol=0.4)
    assert accepted[recording.attack == ""].mean() > 0.97
    assert accepted[recording.attack != ""].mean() < 0.05
