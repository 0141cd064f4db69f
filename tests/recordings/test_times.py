import numpy as np
import pytest

from phyauth._errors import DataError

MOMENT = 1710424805  # 2024-03-14 14:00:05 UTC


def times(load, cells, header="time", **options):
    return load(f"{header};x\n" + "".join(f"{cell};1\n" for cell in cells), **options).time


@pytest.mark.parametrize(
    "cell",
    [
        MOMENT,
        MOMENT * 10**3,
        MOMENT * 10**6,
        MOMENT * 10**9,
        "2024-03-14T14:00:05Z",
        "2024-03-14T15:00:05.000000000+01:00",
        "2024-03-14 14:00:05 UTC",
        "2024/03/14 14:00:05",
        "14.03.2024 14:00:05,000",
        "14/03/24 14:00:05",
        "3/14/2024 2:00:05 PM",
        "14-Mar-2024 14:00:05",
        "March 14th, 2024 at 9:00:05 am EST",
        "Thu, 14 Mar 2024 10:00:05 -0400",
        "Thu Mar 14 14:00:05 2024",
        "20240314140005",
        "20240314T140005",
    ],
)
def test_spellings_of_one_moment(load, cell):
    assert times(load, [cell]).tolist() == [MOMENT]


def test_date_and_time_in_two_columns(load):
    assert times(load, ["14.03.2024;14:00:05"], "Date;Time").tolist() == [MOMENT]
    assert times(load, ["2024-03-14;14:00:05"], "Tag;Uhr", time="tag+uhr").tolist() == [MOMENT]


def test_a_column_of_dates_is_the_time_whatever_its_name(load):
    assert times(load, ["2024-03-14 14:00:05"], "Zeitpunkt").tolist() == [MOMENT]


def test_day_and_month_are_not_guessed(load):
    with pytest.raises(DataError, match=r"01/02/2024.*--day-first"):
        times(load, ["01/02/2024 10:00"])
    february, january = (times(load, ["01/02/2024 10:00"], day_first=first)[0] for first in (True, False))
    assert february - january == 30 * 86400
    assert load("time,x\n01/02/2024,1\n13/02/2024,1\n").options == {"day_first": True}


def test_a_time_of_day_runs_past_midnight(load):
    assert times(load, ["23:59:59", "00:00:01"]).tolist() == [86399, 86401]


def test_the_unit_comes_from_the_header_or_an_option(load):
    assert times(load, [1500], "time (ms)").tolist() == times(load, [1500], time_unit="ms").tolist() == [1.5]


def test_a_counter_that_wraps_even_with_a_late_row(load):
    true = 2**32 + np.array([-3, -2, 1, -1, 2, 3]) * 100_000
    np.testing.assert_allclose(times(load, true % 2**32, "micros"), true / 1e6, rtol=1e-15)


def test_a_counter_that_starts_again(load):
    recording = load("millis,x\n" + "".join(f"{t},1\n" for t in [50_000, 51_000, 52_000, 300, 1300, 2300]))
    np.testing.assert_allclose(recording.time, [50, 51, 52, 52.3, 53.3, 54.3])
    assert "started again" in recording.notes[0]
    assert "line 5" in recording.notes[0]


@pytest.mark.parametrize(
    "order", [np.random.default_rng(1).permutation(300), np.arange(300)[::-1], np.r_[1:200, 0, 200:300]]
)
def test_rows_out_of_order_are_no_reboot(load, order):
    assert times(load, order * 1000, "millis").tolist() == order.tolist()


def test_sensors_one_after_another_are_no_reboot(load):
    rows = "".join(f"{1000 * k},{sensor},1\n" for sensor in "ab" for k in range(9))
    assert load("millis,sensor,x\n" + rows).time.tolist() == [*range(9), *range(9)]


def test_seconds_that_start_again_are_mended_only_on_request(load):
    text = "time,x\n" + "".join(f"{t},1\n" for t in [100, 101, 102, 1, 2])
    assert load(text).time.tolist() == [100, 101, 102, 1, 2]
    assert load(text).notes[0].endswith("give --time-unit): 1 (line 5)")
    assert load(text, time_unit="s").time.tolist() == [100, 101, 102, 103, 104]
