"""An array of CSI as a researcher saved it, brought to packets × antennas × subcarriers."""

import re
from typing import Any

import numpy as np

from phyauth._packets import Array
from phyauth._recordings.base.sources import Input

CSI_NAME = re.compile(r"(?i)csi|cfr")

_MOST_CHAINS = 9  # three antennas by three streams; no radio has so few subcarriers


def with_packets_first(opened: Input, array: Array, packets: int | None) -> Array:
    """`packets` is how many times there are, if the file has any."""
    if packets is not None and array.ndim > 1 and len(array) != packets and array.shape.count(packets) == 1:
        opened.notes.say(
            f"the packets are taken to lie along axis {array.shape.index(packets)} of {array.shape}"
        )
        return np.moveaxis(array, array.shape.index(packets), 0)
    return array


def with_subcarriers_last(opened: Input, array: Array) -> Array:
    if array.ndim < 3 or not array.size or (array.ndim == 3 and array.shape[-1] > _MOST_CHAINS):
        return array
    axis = 1 + int(np.argmax(array.shape[1:]))
    if array.ndim == 3 and array.shape[axis] <= _MOST_CHAINS:
        return array
    shaped = np.moveaxis(array, axis, -1).reshape(len(array), -1, array.shape[axis])
    opened.notes.say(f"the shape {array.shape} is read as packets × antennas × subcarriers, {shaped.shape}")
    return shaped


def as_esp32(opened: Input, array: Array) -> dict[str, Any] | None:
    """The channel and its subcarriers, if each row is the list of signed integers that an ESP32 reports."""
    import polars as pl

    from phyauth._recordings.wifi.esp32_values import ALL_LENGTHS, ValueDecoder, guess_radio

    if array.ndim != 2 or array.dtype.kind != "i" or array.shape[1] not in ALL_LENGTHS:
        return None
    if np.ma.is_masked(array) or not array.min(initial=0) < 0 < array.max(initial=0):
        return None
    lists = pl.Series(array.astype(np.int64)).cast(pl.List(pl.String)).list.join(",")
    decoder, faults = ValueDecoder(opened.notes), dict[int, str]()
    channel = decoder.decode(lists, guess_radio(*array.shape), faults)
    if faults:
        return None
    opened.notes.say("the CSI is read as an ESP32's pairs of imaginary and real parts")
    return {"channel": channel, "subcarriers": decoder.subcarriers}
