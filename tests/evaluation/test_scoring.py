import numpy as np
import pytest
from scipy.stats import chi2

from phyauth import Decisions
from phyauth import _codes as codes
from phyauth._evaluation.scoring import Outcomes, score


def outcomes(statistic, kind, sensor=None, time=None, threshold=1.0):
    count, statistic = len(statistic), np.asarray(statistic, float)
    words, figures = np.zeros((count, codes.WORDS), np.int8), np.full((count, codes.FIGURES), np.nan)
    words[:, 0] = np.where(statistic < threshold, codes.ACCEPT, codes.REJECT)
    figures[:, 0], figures[:, 1] = statistic, np.where(np.isnan(statistic), np.nan, threshold)
    time = np.arange(count, dtype=float) if time is None else np.asarray(time, float)
    decisions = Decisions(time, np.full(count, "a"), words, figures, None, ())
    return Outcomes.of(
        decisions, np.asarray(kind), np.zeros(count, int) if sensor is None else np.array(sensor)
    )


def test_a_lockout_counts_one_sensors_honest_packets_in_order_of_time():
    whole, cards = score(
        outcomes(
            statistic=[2, 0, 0, 2, 0, 2, 2],
            kind=["", "", "device", "", "", "", ""],
            sensor=[0, 1, 0, 0, 0, 0, 1],
            time=[0, 1, 2, 3, 9, 5, 6],
        )
    )
    assert (cards[0].longest_lockout, cards[1].longest_lockout, whole.longest_lockout) == (3, 1, 3)
    assert (cards[0].refused.errors, cards[0].refused.packets) == (3, 4)
    assert cards[0].accepted["device"].errors == 1
    assert cards[1].accepted == {}


def test_only_a_run_of_one_kind_is_one_episode():
    found = outcomes([0] * 7, ["", "", "takeover", "takeover", "device", "", "takeover"])
    assert found.episode.tolist() == [0, 1, 2, 2, 4, 5, 6]


def test_the_roc_curve_follows_the_laws_of_the_statistic():
    random = np.random.default_rng(0)
    statistic = random.chisquare(2, 40_000) * np.repeat([1, 30], 20_000)
    card, _ = score(outcomes(statistic, np.repeat(["", "device"], 20_000), threshold=3))
    forged, honest = card.roc("device")
    early = forged < 0.5
    assert honest[early] == pytest.approx(chi2.cdf(30 * chi2.ppf(forged[early], 2), 2), abs=0.04)
    own_point = (card.accepted["device"].share, 1 - card.refused.share)
    assert np.isclose(np.column_stack([forged, honest]), own_point).all(axis=1).any()


def test_no_threshold_passes_a_packet_that_was_refused_untested():
    card, _ = score(outcomes([0.5, np.nan, 2, np.nan], ["", "", "device", "device"]))
    assert [curve[-1] for curve in card.roc("device")] == [0.5, 0.5]
