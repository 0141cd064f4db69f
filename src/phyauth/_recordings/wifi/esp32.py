"""The serial log of an ESP32, from esp-csi or the ESP32-CSI-Tool.

A row is CSI_DATA, some fields, and [imaginary, real, ...] for up to three training fields. Only the first
of those is in every packet, so that is what is kept, whatever the packet's length.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass

import numpy as np
import polars as pl

from phyauth._packets import Array, Recording
from phyauth._recordings.base.clocks import Counter
from phyauth._recordings.base.damage import damage_column
from phyauth._recordings.base.joining import masked
from phyauth._recordings.base.lines import Block
from phyauth._recordings.base.sources import Input
from phyauth._recordings.tables import cells

# In a 20 MHz channel the first four bytes, which may not be CSI, stand for subcarriers 0 and 1.
SUBCARRIERS = np.array([k for k in range(-26, 27) if k not in (0, 1)])

_MARK = "CSI_DATA"
_LENGTHS = (128, 256, 376, 380, 384, 612)
_WIFI_6_LENGTHS = (106, 114, 128, 234, 256, 490, 512)
_MAC = r"(?i)(?:^|,)((?:[0-9a-f]{2}:){5}[0-9a-f]{2}),"
_VALUES = r"^-?[0-9]{{1,5}}(?:{}-?[0-9]{{1,5}})*$"
_END_OF_A_ROW = r"[0-9][ ,]+-?[0-9]+ ?\]"
_HEADER = re.compile(r"(?:^|,)type,(.*,local_timestamp,(?:.*,)?)(?:csi_)?data(?:,|$)")


@dataclass(frozen=True)
class _Layout:
    """Positions of fields, where CSI_DATA is field 0."""

    time: int
    length: int | None
    channel: int | None
    secondary_channel: int | None = None  # the Wi-Fi 6 chips have none


# By the number of commas before the values.
_LAYOUTS = {25: _Layout(18, 24, 16, 17), 24: _Layout(18, 22, 16, 17), 14: _Layout(9, 12, 8)}


def read_esp32(opened: Input, blocks: Iterable[Block]) -> Iterator[Recording]:
    opened.has_own_clock = True
    return map(_Reader(opened).read, blocks)


class _Reader:
    def __init__(self, opened: Input) -> None:
        self._opened, self._counter = opened, Counter(opened.notes, "line")
        self._layouts = dict(_LAYOUTS)
        self._usual: int | None = None

    def read(self, block: Block) -> Recording:
        rows, lines = self._rows(block)
        parts = rows.str.splitn("[", 2).struct.unnest()
        head, tail = _plain(parts.to_series(0)), parts.to_series(1)
        commas = head.str.count_matches(",", literal=True).to_numpy()
        complete = tail.is_not_null().to_numpy()
        known = complete & np.isin(commas, list(self._layouts))
        if known.any():
            self._usual = int(np.bincount(commas[known]).argmax())
        # A row that is cut off among its fields may still have its time.
        widths = np.where(known, commas, np.where(complete, 0, self._usual or 0))
        ticks, channel, secondary = self._fields(head, widths, commas)
        times = self._counter.seconds(ticks % 2**32, lines)  # some firmware prints it with a sign
        if self._opened.times_only:
            return Recording(times, "")

        sensors = cells.names(head.str.extract(_MAC).str.to_lowercase())
        faults = dict.fromkeys(
            np.flatnonzero(np.isnan(times) | (sensors == "")).tolist(), "its fields are garbled"
        )
        csi = _decode(tail, channel, secondary, faults)
        missing = np.zeros(csi.shape, bool)
        missing[list(faults)] = True
        damage = damage_column(faults, lines, "line", self._opened.notes)
        return Recording(times, sensors, channel=masked(csi, missing), subcarriers=SUBCARRIERS, damage=damage)

    def _rows(self, block: Block) -> tuple[pl.Series, Array]:
        """What follows each CSI_DATA, and its line. A row that was cut off can share a line with the next."""
        lines = pl.Series(block.data.decode().split("\n")[:-1], dtype=pl.String)
        pieces = lines.str.split(_MARK)
        counts = pieces.list.len().to_numpy().astype(int)
        pieces, numbers = pieces.explode(), np.repeat(np.arange(len(lines)), counts)
        is_row = np.diff(numbers, prepend=-1) == 0
        remnants = np.flatnonzero(~is_row & pieces.str.contains(r"\]").to_numpy())
        remnants = remnants[pieces.gather(remnants).str.contains(_END_OF_A_ROW).to_numpy()]
        is_row[remnants] = True
        headers = [
            at for at in lines.str.contains("(?i)local_timestamp").arg_true() if self._learn(lines[at])
        ]
        is_row &= ~np.isin(numbers, headers)
        skipped = np.setdiff1d(np.arange(len(lines)), np.concatenate([numbers[is_row], headers]))
        self._opened.notes.count("skipped, not a packet", block.first + skipped)
        return pieces.filter(is_row), block.first + numbers[is_row]

    def _learn(self, line: str) -> bool:
        """Take the layout from a header, since people add fields of their own. False if it is none."""
        if not (header := _HEADER.search(_plain(pl.Series([line[:4096]]))[0].lower())):
            return False
        at = {name: position for position, name in enumerate(header[1].split(",")[:-1], 1)}
        layout = _Layout(at["local_timestamp"], at.get("len"), at.get("channel"), at.get("secondary_channel"))
        self._layouts[header[1].count(",") + 1] = layout
        return True

    def _fields(self, head: pl.Series, widths: Array, commas: Array) -> tuple[Array, Array, Array]:
        """Each row's time, channel and secondary channel; NaN where it has none."""
        fields, found = head.str.split(","), np.full((4, len(head)), np.nan)
        for width in set(widths.tolist()) - {0}:
            layout = self._layouts[width]
            for column, at in zip(found, astuple(layout), strict=True):
                if at is not None:
                    values = fields.list.get(at, null_on_oob=True).cast(pl.Float64, strict=False).to_numpy()
                    np.copyto(column, values, where=(widths == width) & (commas > at))
        ticks, length, channel, secondary = found
        ticks[(np.abs(ticks) >= 2**32) | (length < 100)] = np.nan  # with such a length, fields have slipped
        return ticks, channel, secondary


def _plain(head: pl.Series) -> pl.Series:
    """The fields as the firmware wrote them, even if a spreadsheet has saved them since."""
    if not head.str.contains(r'[;\t ]|".').any():
        return head
    return (
        head.str.replace_all(r"(\d),(\d+[;\t])", "${1}.${2}")
        .str.replace_all(r"[;\t]", ",")
        .str.replace_all(r'[" ]', "")
    )


def _decode(tail: pl.Series, channel: Array, secondary: Array, faults: dict[int, str]) -> Array:
    """The CSI of every row. What is wrong with a row goes into `faults`."""
    parts = tail.str.splitn("]", 2).struct.unnest()
    text = parts.to_series(0).fill_null("").str.strip_chars()
    mark = "," if text.head(9).str.contains(",").any() else " "
    if not (sound := text.str.contains(_VALUES.format(mark))).all():
        odd = (~sound).arg_true()
        text = text.scatter(odd, text.gather(odd).str.replace_all(r'[\s,;"]+', mark).str.strip_chars(mark))
        sound = text.str.contains(_VALUES.format(mark))
    values = text.str.split(mark)
    counts, wifi_6 = values.list.len().to_numpy(), np.isnan(secondary)
    expected = np.where(wifi_6, np.isin(counts, _WIFI_6_LENGTHS), np.isin(counts, _LENGTHS))
    for row in np.flatnonzero(~expected).tolist():
        nearest = min(_WIFI_6_LENGTHS if wifi_6[row] else _LENGTHS, key=lambda n: abs(n - int(counts[row])))
        faults.setdefault(row, f"{counts[row]} values, expected {nearest}")
    faults |= dict.fromkeys((~sound).arg_true(), "its values are garbled")
    faults |= dict.fromkeys(parts.to_series(1).is_null().arg_true(), "cut off")

    csi = np.zeros((len(text), 1, len(SUBCARRIERS)), np.complex64)
    used = np.where(wifi_6, counts, 128)
    used[list(faults)] = 0
    for length in set(used.tolist()) - {0}:
        rows = np.flatnonzero(used == length)
        flat = values.gather(rows).list.head(length).explode().cast(pl.Float32).to_numpy()
        bins = flat.reshape(len(rows), length).view(np.complex64)
        swapped = np.take_along_axis(bins, _positions(bins, channel[rows], secondary[rows]), axis=1)
        csi.real[rows, 0], csi.imag[rows, 0] = swapped.imag, swapped.real
    return csi


def _positions(bins: Array, channel: Array, secondary: Array) -> Array:
    """Where each row has SUBCARRIERS. Its nulls show if it is centred or in the FFT's order."""
    count = bins.shape[1]
    if count % 2:  # no guard bands, so the only null is the carrier
        centred = bins[:, count // 2] == 0
    else:
        edges, middle = ~bins[:, -2:].any(axis=1), ~bins[:, count // 2 - 3 : count // 2 + 4].any(axis=1)
        centred = np.where(edges != middle, edges, secondary != 0)
    centre, stride = (
        np.where(centred, count // 2, 0),
        4 if count > 128 else 1,
    )  # Wi-Fi 6 is four times as fine
    if 64 < count <= 128:  # 40 MHz: take the half that is the primary channel
        upper = np.where(channel < 15, channel > 7, channel // 4 % 2 == 0)
        twice_20_mhz = centred & ~bins[:, 61:67].any(axis=1)
        centre += np.where(upper & ~twice_20_mhz, 32, -32)
    centres, choice = np.unique(centre, return_inverse=True)
    positions: Array = ((centres[:, None] + stride * SUBCARRIERS) % count)[choice]
    return positions
