import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

from phyauth import DataError, FusionCenter, GaussMarkov, Recording, Site
from phyauth._charts.panels import Track, draw_channel
from phyauth._charts.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("error")


def decided(sensor, reading):
    site = Site(np.unique(sensor), GaussMarkov(A=-1e-6, U=2e-4, N=1e-4, field="real"))
    return FusionCenter(site).run(Recording(np.arange(len(reading)), sensor, reading), trust="first")


def drawn(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_the_plot_shows_the_figures_of_the_decisions():
    decisions = decided("a", np.array([0.0, 0.01, 0.3, 0.02]))
    lines = drawn(decisions.plot().axes[0])
    assert lines["threshold"][1:, 1] == pytest.approx(decisions.process.threshold[1:])
    assert lines["rejected"][0] == pytest.approx([2, decisions.process.statistic[2]])


def test_one_refusal_among_very_many_packets_is_still_drawn():
    reading = np.random.default_rng(0).uniform(-0.01, 0.01, 100_000)
    reading[54_321] = 9
    lines = drawn(decided("a", reading).plot().axes[0])
    assert lines["rejected"][:, 0] == pytest.approx([54_321])
    assert len(lines["accepted"]) < 25_000


def test_it_shows_in_a_notebook_and_saves_with_any_name_and_changes_no_setting(tmp_path):
    before, had_pyplot = dict(mpl.rcParams), "matplotlib.pyplot" in sys.modules
    figure = decided(["calm", "$\\bad{$"] * 3, np.array([0, 0, 0, 9, 0, 9.0])).plot()
    assert [axes.get_title("left") for axes in figure.axes] == [
        "$\\bad{$: 2 of 3 refused",
        "calm: 0 of 3 refused",
    ]
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(tmp_path / "plot.pdf")
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot
    assert dict(mpl.rcParams) == before


def test_an_unknown_sensor_is_an_error_that_names_the_known():
    with pytest.raises(DataError, match=r'no sensor "b".*Choose from: a'):
        decided("a", np.zeros(3)).plot("b")


def test_nothing_tested_is_said():
    assert decided("a", np.full(3, np.nan)).plot().texts[0].get_text() == "No packet was tested."


def test_the_heat_map_of_csi_shows_its_shape_and_not_its_gain():
    gain = np.random.default_rng(0).uniform(1, 50, (100, 1, 1))
    recording = Recording(range(100), "a", channel=gain * [[1, 10j, -100]], subcarriers=[-1, 1, 2])
    track = Track.of(decided("a", np.zeros(100)), np.arange(100), Timeline.of(recording.time))
    levels = draw_channel(Figure().subplots(), track, recording, None).get_array()
    assert np.allclose(levels, [[-20], [0], [20]])


@pytest.mark.parametrize(
    ("times", "moment"),
    [
        ([0, 0.12345, 0.2], "0.123 s"),
        ([0, 793, 1500], "13 min 13 s"),
        ([1.7e9 - 60, 1.7e9, 1.7e9 + 60], "22:13:20"),
        ([1.6e9, 1.7e9, 1.7e9 + 60], "14 Nov 22:13"),
    ],
)
def test_moments(times, moment):
    assert Timeline.of(np.array(times, float)).moment(times[1]) == moment


def test_a_wild_time_does_not_stretch_the_axis():
    assert Timeline.of(np.append(1.7e9 + np.arange(500), [0, np.nan])) == Timeline(1.7e9, 1.7e9 + 499)
