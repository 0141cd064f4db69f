from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from phyauth import Attacker, FusionCenter, GaussMarkov, ModelError, Site, paper_site, simulate
from phyauth._evaluation.outcomes import alarms, outcomes

JOINT = paper_site("joint")
PAPERS = {"policy": "security", "security": 0.05}
ATTACKERS = {
    "the paper's": Attacker(),
    "informed": Attacker(correlation=0.7),
    "general": Attacker(mean=[1, -1j], covariance=[[2, 0.5], [0.5, 1]], C=0.6 * np.eye(2), correlation=0.3),
}


def room(sensors):
    """Thermometers with 0.1° of noise in a room that wanders by 2° over a day."""
    temperature = GaussMarkov(A=-1 / 86400, U=8 / 86400, N=0.01, mean=20, field="real")
    return Site(["a", "b", "c"][:sensors], temperature)


def test_both_attackers_succeed_as_often_as_was_asked():
    found = outcomes(simulate(JOINT, 30_000, attacks=["device", "infiltrated"], rate=0.2, **PAPERS))
    for kind in ("device", "infiltrated"):
        assert stats.binomtest(found[kind].accepted, found[kind].packets, 0.05).pvalue > 1e-3


@pytest.mark.parametrize("attacker", ATTACKERS.values(), ids=ATTACKERS)
def test_the_simulated_attacker_is_the_one_that_the_center_guards_against(attacker):
    site = Site(
        ["a"], GaussMarkov(A=[-0.02, -0.05], U=[[0.2, 0.05], [0.05, 0.1]], N=0.1), infiltrated=attacker
    )
    found = outcomes(simulate(site, 8000, attacks="infiltrated", rate=0.15, policy="security", security=0.4))
    assert stats.binomtest(found["infiltrated"].accepted, found["infiltrated"].packets, 0.4).pvalue > 1e-3


def test_running_the_recording_again_gives_the_same_decisions():
    site = replace(JOINT, device=Attacker(C=0.5))
    result = simulate(site, 900, attacks=["device", "replay", "drift"], arrivals="random", **PAPERS)
    again = FusionCenter(site, **PAPERS).run(result.recording, trust="first")
    assert again.to_frame().equals(result.decisions.to_frame())


@pytest.mark.parametrize("kind", ["device", "infiltrated", "replay", "bias", "drift", "takeover"])
def test_an_attack_changes_only_its_own_part_of_the_packets_it_labels(kind):
    honest, attacked = (simulate(JOINT, 600, attacks=attacks).recording for attacks in ((), kind))
    touched, other = ("channel", "reading") if kind in ("device", "takeover") else ("reading", "channel")
    changed = (getattr(honest, touched) != getattr(attacked, touched)).any(axis=1)
    assert changed.sum() > 30
    assert np.array_equal(changed, attacked.attack == kind)
    assert np.array_equal(getattr(honest, other), getattr(attacked, other))


def test_attacks_keep_to_their_victim_and_start_and_spare_the_logins():
    recording = simulate(JOINT, 300, attacks="device", rate=1, victim="s2", start=0.2).recording
    assert np.flatnonzero(recording.attack).tolist() == list(range(61, 300, 3))
    assert np.flatnonzero(simulate(JOINT, 9, attacks="replay", rate=1).recording.attack == "").tolist() == [
        0,
        1,
        2,
    ]


def test_a_replay_repeats_an_earlier_reading_of_the_same_sensor():
    honest, attacked = (simulate(JOINT, 300, attacks=attacks).recording for attacks in ((), "replay"))
    for row in np.flatnonzero(attacked.attack):
        assert (honest.reading[row % 3 : row : 3] == attacked.reading[row]).all(axis=1).any()


@pytest.mark.parametrize(("kind", "shape"), [("bias", np.ones(50)), ("drift", np.arange(1, 51) / 50)])
def test_an_offset_is_measured_in_deviations_of_the_reading(kind, shape):
    honest, attacked = (simulate(room(1), 100, attacks=each, strength=3).recording for each in ((), kind))
    np.testing.assert_allclose((attacked.reading - honest.reading)[50:, 0], 3 * np.sqrt(4.01) * shape)


def test_an_accepted_forgery_poisons_the_filter():
    settings = {"policy": "security", "security": 0.5}
    clean, attacked = (simulate(JOINT, 3000, attacks=each, rate=0.05, **settings) for each in ((), "device"))
    after = 3 + np.flatnonzero((attacked.recording.attack != "")[:-3] & attacked.decisions.accepted[:-3])
    after = after[attacked.recording.attack[after] == ""]
    assert (
        attacked.decisions.channel.statistic[after].mean()
        > 1.5 * clean.decisions.channel.statistic[after].mean()
    )


def test_three_sensors_catch_a_ramp_that_passes_the_packet_test():
    for seed in range(5):
        result = simulate(
            room(3), 8640, attacks="drift", strength=0.1, interval=20, policy="reliability", seed=seed
        )
        assert outcomes(result)["drift"].rate > 0.9
        assert 100 < alarms(result)["drift"].delay < 720  # of 1,440, so before the offset equals the noise


def test_one_sensor_misses_a_ramp_ten_times_as_steep():
    result = simulate(room(1), 2880, attacks="drift", strength=1, interval=60, policy="reliability")
    assert outcomes(result)["drift"].rate > 0.97
    assert alarms(result)["drift"].count == 0


def test_false_alarms_are_rarer_than_one_in_100_000_packets():
    raised = alarms(simulate(room(3), 300_000, interval=20, policy="reliability"))
    assert raised["drift"].count <= 3
    assert raised["burst"].count <= 3


@pytest.mark.parametrize(
    ("site", "settings"),
    [
        (JOINT, {"security": 0.05}),
        (room(2), {"security": 0.1, "interval": 30}),
        (room(3), {"security": 0.1, "interval": 20}),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_strongest_liar_stays_within_its_margin(site, settings, sign):
    truth, told = (
        simulate(site, 1200, attacks=a, start=0.1, strength=sign, **settings) for a in ((), "liar")
    )
    lies = (told.recording.attack != "") & told.decisions.accepted
    error = (told.recording.reading - truth.recording.reading)[lies]
    margin = np.column_stack(list(told.decisions.margin.values()))[lies]
    assert lies.sum() > 0.8 * np.sum(told.recording.attack != "")
    assert np.mean(sign * error[:, 0].real) > 0.25 * np.median(margin[:, 0])  # it does lie, and boldly
    assert np.mean(np.any(np.abs(error) > margin, axis=1)) <= settings["security"]


def test_a_takeover_raises_the_burst_alarm_at_once():
    result = simulate(paper_site("identity", antennas=64), 1000, attacks="takeover", security=1e-6)
    assert outcomes(result)["takeover"].accepted == 0
    assert alarms(result)["burst"].delay == 5


def test_outcomes_count_runs_by_sensor_and_give_the_exact_interval():
    result = simulate(JOINT, 300, policy="fixed", thresholds=0)
    honest = outcomes(result)["honest"]
    assert (honest.packets, honest.accepted, honest.longest_refusal) == (297, 0, 99)
    honest = outcomes(simulate(JOINT, 300, policy="fixed", thresholds=12))["honest"]
    assert honest.interval == pytest.approx(tuple(stats.binomtest(honest.accepted, 297).proportion_ci()))


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"packets": 0}, "packets"),
        ({"attacks": "jam"}, "Choose from device"),
        ({"attacks": ["bias", "drift"]}, "Choose one"),
        ({"victim": "x"}, "Choose from s1"),
        ({"rate": 1.1}, "rate"),
        ({"start": 1}, "start"),
        ({"strength": np.nan}, "strength"),
        ({"arrivals": "bursty"}, "arrivals"),
        ({"interval": 0}, "interval"),
        ({"loss": 1}, "loss"),
        ({"site": paper_site("identity"), "attacks": "replay"}, "needs a site with readings"),
        ({"site": room(1), "attacks": "takeover"}, "needs a site with a channel"),
    ],
)
def test_a_bad_argument_is_named(given, named):
    with pytest.raises(ModelError, match=named):
        simulate(**{"site": JOINT, **given})
