"""Charts as pictures inside a page. Their titles and legends are the page's, so names stay text."""

from __future__ import annotations

import base64
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from phyauth._charts.panels import TESTS, Track, draw_channel, draw_reading, draw_test, reading_of
from phyauth._charts.style import styled
from phyauth._evaluation.curves import draw_roc
from phyauth._evaluation.scoring import Scorecard
from phyauth._model.learnt import PARTS
from phyauth._packets import Recording, name_key
from phyauth._report.wording import listed
from phyauth._text import roughly

_DPI = 160
_WIDTH = 9.6  # inches
_MOST_READINGS = 4
_CLOSE_UP = 500  # packets


@dataclass(frozen=True)
class Picture:
    title: str
    detail: str
    source: str  # a data URI


def sensor_pictures(track: Track, recording: Recording, cleaning: object) -> list[Picture]:
    """Its tests, its readings and its channel, on one time axis."""
    pictures = []
    with styled():
        for part in filter(track.underwent, PARTS):
            draw_test(axes := _strip(1.75), track, part)
            detail = "how far each packet lay from what was expected; it passes below the threshold"
            pictures.append(Picture(f"Test of the {TESTS[part]}", detail, _encoded(axes)))
        pictures += _readings(track, recording)
        if image := draw_channel(axes := _strip(1.55), track, recording, cleaning):
            bar = axes.figure.colorbar(image, axes.inset_axes((1.008, 0, 0.01, 1)), ticks=MaxNLocator(4))
            bar.ax.spines[:].set_visible(False)
            pictures.append(Picture("Channel", _channel_detail(recording), _encoded(axes)))
        if len(track.rows) > 8 * _CLOSE_UP:
            near = track.close_up(_CLOSE_UP)
            if near.failures(part := max(PARTS, key=near.failures)):
                draw_test(axes := _strip(1.75), near, part)
                start = track.timeline.moment(near.timeline.start)
                detail = f"the test of the {TESTS[part]} at the longest run of refusals, from {start} on"
                pictures.append(Picture("Close-up", detail, _encoded(axes)))
    return pictures


def _readings(track: Track, recording: Recording) -> list[Picture]:
    if recording.reading is None:
        return []
    count, pictures = recording.reading.shape[1], list[Picture]()
    names = recording.reading_names or [f"Reading {number + 1}" for number in range(count)]
    margins = {name_key(name): margin for name, margin in track.decisions.margin.items()}
    suspected = Counter(map(name_key, track.decisions.suspect[track.rows].tolist()))
    order = list(enumerate(names))
    if count > _MOST_READINGS:  # draw those that were suspected most
        order.sort(key=lambda each: -suspected[name_key(each[1])])
    for tried, (column, name) in enumerate(order, 1):
        values = reading_of(recording, track.rows, column)
        if not np.isnan(values).all():
            known = margins.get(name_key(name if recording.reading_names else str(column)))
            margin = None if known is None or not np.isfinite(known[track.rows]).any() else known[track.rows]
            wild = draw_reading(axes := _strip(1.35), track, values, margin)
            detail = "magnitude as reported" if recording.reading.dtype.kind == "c" else "as reported"
            if margin is not None:
                usual = np.median(margin[np.isfinite(margin)])
                detail += f"; the band is the margin, usually ±{roughly(usual)}"
            detail += f"; {wild:,} beyond the scale, drawn at its edge" * (wild > 0)
            if is_last := len(pictures) + 1 == _MOST_READINGS:
                detail += f"; {count - tried:,} more not drawn" * (tried < count)
            pictures.append(Picture(name, detail, _encoded(axes)))
            if is_last:
                break
    return pictures


def _channel_detail(recording: Recording) -> str:
    assert recording.channel is not None
    if recording.subcarriers is not None:
        return "dB about each packet's mean, with a row for each antenna and subcarrier"
    what = "magnitude in dB" if recording.channel.dtype.kind == "c" else "as measured"
    rows = (
        f"from the top: {listed(recording.channel_names, 10)}"
        if recording.channel_names
        else "a row for each value"
    )
    return f"{what}, blank where missing; {rows}"


def roc_picture(card: Scorecard, kinds: Sequence[str], security: float) -> Picture | None:
    if not (card.refused and card.accepted):
        return None
    with styled():
        axes = Figure((3.9, 2.6), _DPI).add_axes((0.17, 0.17, 0.78, 0.8))
        draw_roc(axes, card, kinds, security)
        return Picture("ROC curves", "marks: as run; dotted: asked for", _encoded(axes))


def _strip(height: float) -> Axes:
    """Margins are fixed, so that the time axes of separate pictures line up."""
    return Figure((_WIDTH, height), _DPI).add_axes((0.065, 0.38 / height, 0.868, 1 - 0.45 / height))


def _encoded(axes: Axes) -> str:
    """A PNG with a palette, which is a third the size."""
    assert isinstance(axes.figure, Figure)
    axes.figure.set_facecolor("white")
    pixels, size = FigureCanvasAgg(axes.figure).print_to_buffer()  # type: ignore[no-untyped-call]
    image, file = Image.frombuffer("RGBA", size, pixels).convert("RGB"), io.BytesIO()
    image.quantize(96, Image.Quantize.MAXCOVERAGE).save(file, "png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
