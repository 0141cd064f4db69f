import numpy as np
import pytest

import phyauth
from phyauth._charts.timeline import Timeline
from phyauth._report.facts import Sensor
from phyauth._report.incidents import incidents_of
from phyauth._report.page import write_report
from tests.plants import as_one, coupled


def test_refusals_in_a_row_are_one_incident_with_its_signal_and_size(tmp_path):
    time, rows, names = coupled(1400, 20)
    names[7] = "<valve>"
    rows[1100:1130, 7] -= 2.0
    rows[1300:1310, 3] += 5.0
    recording = as_one(time, rows, names)
    center = phyauth.FusionCenter(phyauth.fit(recording[:1000]), policy="reliability")
    decisions = center.run(recording[1000:])
    sensor = Sensor.of("plant", np.arange(400), decisions, Timeline.of(decisions.time))
    first, second = incidents_of([sensor], decisions)[:2]
    assert (first.start, first.signals[0][0]) == (time[1100], "<valve>")
    assert (second.start, second.signals[0][0]) == (time[1300], names[3])
    assert time[1129] <= first.end < time[1140]
    assert (first.deviation, second.deviation) == pytest.approx((-2.0, 5.0), rel=0.25)

    write_report(tmp_path / "report.html", [(recording[1000:], decisions)], center)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;valve&gt;" in page.split('id="incidents"')[1].split("</section>")[0]
    assert "<figcaption><b><bdi>&lt;valve&gt;" in page
