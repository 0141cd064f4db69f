"""JSON Lines whose objects are the rows of a table: {"time": 0, "sensor": "a", "temperature": 21.5}."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from phyauth._errors import DataError
from phyauth._packets import Recording, name_key
from phyauth._recordings.base import limits
from phyauth._recordings.base.lines import Block
from phyauth._recordings.base.notes import quoted
from phyauth._recordings.base.sources import Input
from phyauth._recordings.messages import codec, envelopes, uplinks
from phyauth._recordings.tables.columns import CHANNEL_PREFIX
from phyauth._recordings.tables.rows import Table
from phyauth._recordings.tables.sample import SHORTEST_LIST


def read_flat_json(opened: Input, blocks: Iterable[Block]) -> Iterator[Recording]:
    names: dict[str, str] = {}
    table = None
    for block in blocks:
        rows: list[dict[str, str | None]] = []
        lines, faults, width = [], {}, len(names)
        for number, line in enumerate(block.lines(), block.first):
            if b"{" not in line and b"}" not in line:
                opened.notes.count("skipped, not a packet", [number])
                continue
            try:
                if envelopes.is_housekeeping(fields := codec.decode(line)):
                    opened.notes.count("skipped, status and other records that are not packets", [number])
                    continue
                cells = dict(_cells(fields, "", opened))
            except DataError as error:
                packet = codec.salvage(line, {})
                cells, faults[len(rows)] = {"time": repr(packet.time), "sensor": packet.sensor}, str(error)
            else:
                names |= {name_key(name): name.strip() for name in cells if name_key(name) not in names}
            rows.append({name_key(name): cell for name, cell in cells.items()})
            lines.append(number)
        if not rows:
            continue
        limits.check_values(len(names))
        limits.check_size(16 * len(names) * len(rows))
        frame = pl.DataFrame(
            pl.Series(str(at), [row.get(key) for row in rows], pl.String) for at, key in enumerate(names)
        )
        if table is None:
            table = Table(opened, list(names.values()), frame, "line")
        elif len(names) > width:
            table.widen(list(names.values()), frame)
        yield table.packets(frame, np.array(lines, int), faults)


def _cells(
    fields: dict[str, Any] | list[Any], prefix: str, opened: Input
) -> Iterator[tuple[str, str | None]]:
    as_is = opened.options.as_is
    for key, value in fields.items() if isinstance(fields, dict) else enumerate(fields):
        name = f"{prefix}{key}"
        if isinstance(value, list) and not as_is and (heard := uplinks.strengths_by_gateway(value)):
            opened.notes.say(f"of {quoted(name)}, only each gateway's RSSI is read, as the channel")
            yield from ((CHANNEL_PREFIX + gateway, str(rssi)) for gateway, rssi in heard.items())
        elif isinstance(value, dict | list) and (as_is or not _is_long_list(value)):
            yield from _cells(value, f"{name}.", opened)
        elif type(value) is float and value.is_integer() and not as_is:  # device 7.0 is device 7
            yield name, str(int(value))
        else:
            yield name, None if value is None else str(value)


def _is_long_list(value: object) -> bool:
    """Such a list stays one cell, as it would be in CSV."""
    return isinstance(value, list) and len(value) >= SHORTEST_LIST and type(value[0]) in (int, float)
