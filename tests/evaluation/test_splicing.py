from dataclasses import replace

import numpy as np
import pytest

from phyauth import Recording
from phyauth._evaluation.neighbours import folds_apart
from phyauth._evaluation.splicing import SILENCED, splice
from phyauth._evaluation.splitting import split

COUNT = 3000
ROWS = {who: np.arange(who, COUNT, 3) for who in range(3)}


def numbered():
    """Each value is the number of its row, so that a forgery shows where it came from."""
    rows = np.arange(COUNT)
    return Recording(rows, rows % 3, rows, rows)


def test_forgeries_come_from_where_their_kind_says():
    clean, rows = numbered(), np.arange(COUNT)
    traffic, lender = splice(clean, {0: ROWS[0], 1: ROWS[1]}, {2: ROWS[2]}, np.random.default_rng(0))
    reading, channel, kind = traffic.reading[:, 0], traffic.channel[:, 0], traffic.attack
    borrowed = np.isin(kind, ["device", "takeover"])
    assert np.array_equal(channel != rows, borrowed)
    assert np.array_equal(lender == 2, borrowed)
    assert set(channel[borrowed] % 3) == {2}
    assert np.array_equal(reading != rows, kind == "infiltrated")
    assert np.array_equal(reading % 3, rows % 3)
    assert set(kind[ROWS[2]]) == {""}
    for run in ROWS[0][kind[ROWS[0]] == "takeover"].reshape(2, 40):
        assert set(np.diff(run)) == set(np.diff(channel[run])) == {3}
    assert np.array_equal(clean.channel[:, 0], rows)


def test_readings_are_replayed_from_the_trusted_part_too():
    earlier = Recording(-1 - np.arange(COUNT), "0", np.full(COUNT, -1))
    traffic, _ = splice(numbered(), ROWS, ROWS, np.random.default_rng(0), earlier)
    assert set(traffic.sensor[traffic.reading[:, 0] == -1]) == {"0"}


def test_a_missing_or_broken_channel_is_neither_lent_nor_forged():
    channel = np.ma.masked_array(np.arange(COUNT, dtype=float), np.arange(COUNT) % 4 == 0)
    channel[1::4] = np.inf
    traffic, _ = splice(
        replace(numbered(), reading=None, channel=channel), ROWS, ROWS, np.random.default_rng(0)
    )
    forged = traffic.attack != ""
    assert set(np.flatnonzero(forged) % 4) == set(traffic.channel[forged, 0] % 4) == {2, 3}


@pytest.mark.parametrize("channel", [np.full((500, 4), -80.0), np.ones((500, 2, 30), np.complex64)])
def test_a_lone_sensor_meets_made_up_places(channel):
    rows = {0: np.arange(500)}
    traffic, _ = splice(Recording(rows[0], "a", channel=channel), rows, rows, np.random.default_rng(0))
    changed = (traffic.channel != channel).reshape(500, -1).all(axis=1)
    assert np.array_equal(changed, traffic.attack != "")
    assert len(np.unique(traffic.channel[traffic.attack == "takeover"], axis=0)) == 2  # one for each run


def test_a_takeover_begins_right_after_a_pause():
    clean = numbered()
    visits = replace(clean, time=clean.time + 1e4 * (clean.time >= 1500))
    traffic, lender = splice(visits, {0: ROWS[0]}, {2: ROWS[2]}, np.random.default_rng(0))
    assert set(traffic.attack[1500:1620:3]) == {"takeover"}
    assert SILENCED not in lender


def test_without_a_pause_the_sensor_is_jammed_before_a_takeover():
    traffic, lender = splice(numbered(), {0: ROWS[0]}, {2: ROWS[2]}, np.random.default_rng(0))
    jammed = np.flatnonzero(lender == SILENCED)
    assert jammed.tolist() == list(range(jammed[0], jammed[0] + 120, 3))
    assert traffic.attack[jammed[-1] + 3] == "takeover"


def test_only_the_nearest_lends_its_channel():
    _, lender = splice(
        numbered(), ROWS, {1: ROWS[1], 2: ROWS[2]}, np.random.default_rng(0), None, {0: 2, 1: 0, 2: 1}
    )
    assert [set(lender[rows]) - {-1, SILENCED} for rows in ROWS.values()] == [{2}, set(), {1}]


@pytest.mark.parametrize("sensors", [3, 4, 9, 200])
def test_no_sensor_is_left_out_together_with_its_nearest(sensors):
    for seed in range(20):
        steps = np.random.default_rng(seed).integers(1, sensors, sensors)
        nearest = dict(enumerate(((np.arange(sensors) + steps) % sensors).tolist()))
        folds = folds_apart(nearest, 4)
        assert sorted(who for fold in folds for who in fold) == list(range(sensors))
        assert not any(nearest[who] in fold for fold in folds for who in fold)


def test_a_later_visit_is_held_out_whole_and_the_span_is_stated():
    time = np.r_[np.arange(750.0), 11550 + np.arange(250.0)]
    trusted, _, notes = split(Recording(time, "a", channel=time))
    assert len(trusted) == 750
    assert "1 later visit and silences of up to 3.0 h. It speaks for 3.1 h after a fit" in " ".join(notes)
    assert "holds no later visit" in " ".join(split(Recording(time[:750], "a", channel=time[:750]))[2])


def test_the_cut_comes_before_a_labelled_attack_and_none_is_fitted():
    time = np.arange(1000.0)
    trusted, later, notes = split(Recording(time, "a", time, attack=np.isin(time, [5, 400, 900])))
    assert trusted.time.tolist() == [t for t in range(400) if t != 5]
    assert later.time.tolist() == list(range(400, 1000))
    assert "neither fitted nor tested: 1." in notes[-1]


def test_channels_recorded_in_turn_are_each_cut_in_half():
    time = np.arange(200.0)
    trusted, _, _ = split(Recording(time, np.repeat(["a", "b"], 100), channel=time))
    assert trusted.time.tolist() == [*range(50), *range(100, 150)]
