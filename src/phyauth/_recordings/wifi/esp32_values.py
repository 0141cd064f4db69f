"""The list of numbers in which an ESP32 reports a packet's CSI: imaginary, real, imaginary, real, ...

It holds up to three training fields. Only the first is in every packet, so that is what is kept.
"""

import base64
from dataclasses import dataclass

import numpy as np
import polars as pl

from phyauth._packets import Array
from phyauth._recordings.base.notes import Notes

# In a 20 MHz channel the first four bytes, which may not be CSI, stand for subcarriers 0 and 1.
SUBCARRIERS = np.array([k for k in range(-26, 27) if k not in (0, 1)])
# With 12 bits a value, the ESP32-C5 has room for half of them.
TWELVE_BIT_SUBCARRIERS = np.array([k for k in range(-26, 27, 2) if k])

_WITHOUT_NULLS = 104  # esp-radar leaves the null subcarriers out, and sorts the others
_TWELVE_BITS, _TWELVE_BITS_AS_BYTES = 52, 106
_LENGTHS = (_WITHOUT_NULLS, 128, 256, 376, 380, 384, 612)
_WIFI_6_LENGTHS = (_TWELVE_BITS, _WITHOUT_NULLS, 106, 114, 128, 234, 256, 490, 512)
ALL_LENGTHS = frozenset(_LENGTHS + _WIFI_6_LENGTHS)
_VALUES = r"^-?[0-9]{{1,5}}(?:{}-?[0-9]{{1,5}})*$"


@dataclass(frozen=True)
class Radio:
    """What each row says beside its values; NaN where it does not. Wi-Fi 6 chips have no `secondary`."""

    channel: Array
    secondary: Array
    radar_length: Array  # the number of values that an esp-radar row states


def from_base_64(text: str) -> str | None:
    """The list that esp-radar would otherwise have printed."""
    try:
        return str(np.frombuffer(base64.b64decode(text, validate=True), np.int8).tolist()) if text else None
    except ValueError:
        return None


def guess_radio(count: int, length: int) -> Radio:
    """For rows that say nothing beside their values, of which most have this many."""
    unknown = np.full(count, np.nan)
    return Radio(unknown, np.zeros(count) if length in _LENGTHS else unknown, unknown)


class ValueDecoder:
    """The first sound rows settle `subcarriers`. If it `unpacks`, it knows 12-bit values in their bytes."""

    def __init__(self, notes: Notes, unpacks: bool = True) -> None:
        self._notes, self._unpacks = notes, unpacks
        self._settled: Array | None = None

    @property
    def subcarriers(self) -> Array:
        return SUBCARRIERS if self._settled is None else self._settled

    def decode(self, lists: pl.Series, radio: Radio, faults: dict[int, str]) -> Array:
        """The CSI of every row, from what stands between its brackets. What is wrong goes into `faults`."""
        values, used = _split(lists, radio, faults)
        parts = []
        for length in set(used.tolist()) - {0}:
            rows = np.flatnonzero(used == length)
            flat = values.gather(rows).list.head(length).explode().cast(pl.Float32).to_numpy()
            numbers = flat.reshape(len(rows), length)
            if length == _TWELVE_BITS_AS_BYTES and self._unpacks:
                packed = _is_packed(numbers)
                parts.append((rows[packed], _pairs(_unpacked(numbers[packed]))))
                rows, numbers = rows[~packed], numbers[~packed]
            parts.append((rows, _kept(_pairs(numbers), radio.channel[rows], radio.secondary[rows])))
        self._settle(parts)
        csi = np.zeros((len(lists), 1, len(self.subcarriers)), np.complex64)
        for rows, found in parts:
            if found.shape[1] == len(self.subcarriers):
                csi[rows, 0] = found
            else:
                faults |= dict.fromkeys(rows.tolist(), "8-bit and 12-bit values are mixed")
        return csi

    def _settle(self, parts: list[tuple[Array, Array]]) -> None:
        if self._settled is not None or not parts:
            return
        twelve = sum(len(rows) for rows, found in parts if found.shape[1] != len(SUBCARRIERS))
        self._settled = SUBCARRIERS
        if 2 * twelve > sum(len(rows) for rows, _ in parts):
            self._settled = TWELVE_BIT_SUBCARRIERS
            self._notes.say("the CSI is read as an ESP32-C5's 12-bit values, one for every other subcarrier")


def _split(lists: pl.Series, radio: Radio, faults: dict[int, str]) -> tuple[pl.Series, Array]:
    """Each row's numbers as text, and how many of them are needed: none if the row has a fault."""
    text = lists.fill_null("").str.strip_chars()
    mark = "," if text.head(9).str.contains(",").any() else " "
    if not (sound := text.str.contains(_VALUES.format(mark))).all():
        odd = (~sound).arg_true()
        text = text.scatter(
            odd, text.gather(odd).str.replace_all(r"""[\s,;"']+""", mark).str.strip_chars(mark)
        )
        sound = text.str.contains(_VALUES.format(mark))
    values = text.str.split(mark)
    counts, wifi_6 = values.list.len().to_numpy(), np.isnan(radio.secondary)
    radar = (counts == radio.radar_length) & (counts >= _WITHOUT_NULLS)
    expected = radar | np.where(wifi_6, np.isin(counts, _WIFI_6_LENGTHS), np.isin(counts, _LENGTHS))
    for row in np.flatnonzero(~expected).tolist():
        nearest = min(_WIFI_6_LENGTHS if wifi_6[row] else _LENGTHS, key=lambda n: abs(n - int(counts[row])))
        faults.setdefault(row, f"{counts[row]} values, expected {nearest}")
    faults |= dict.fromkeys((~sound).arg_true(), "its values are garbled")
    faults |= dict.fromkeys(lists.is_null().arg_true(), "cut off")
    used = np.where(radar, _WITHOUT_NULLS, np.where(wifi_6, counts, np.minimum(counts, 128)))
    used[list(faults)] = 0
    return values, used


def _is_packed(numbers: Array) -> Array:
    """Which rows are the bytes of 12-bit values: a low byte that takes any value, then four high bits."""
    low, high = numbers[:, :-2:2], numbers[:, 1:-2:2]
    only_signs = np.isin(high, (0, 15)).all(axis=1) & low.any(axis=1)
    packed: Array = ((high >= 0) & (high < 16)).all(axis=1) & (only_signs | (np.ptp(low, axis=1) > 128))
    return packed


def _unpacked(numbers: Array) -> Array:
    unsigned = numbers[:, :-2:2] % 256 + 256 * numbers[:, 1:-2:2]
    signed: Array = (unsigned + 2048) % 4096 - 2048
    return signed


def _pairs(numbers: Array) -> Array:
    bins: Array = numbers[:, 1::2] + 1j * numbers[:, ::2]
    return bins


def _kept(bins: Array, channel: Array, secondary: Array) -> Array:
    if 2 * bins.shape[1] == _TWELVE_BITS:
        return bins
    if 2 * bins.shape[1] == _WITHOUT_NULLS:
        return np.delete(bins, bins.shape[1] // 2, axis=1)  # subcarrier 1
    return np.take_along_axis(bins, _positions(bins, channel, secondary), axis=1)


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
