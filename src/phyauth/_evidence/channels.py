"""Which kind of channel a site has: raw CSI, RSSI at receivers, or a plain series as in the paper."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from phyauth._errors import DataError
from phyauth._evidence.csi.learning import fit_csi
from phyauth._evidence.csi.recognition import recognise_csi
from phyauth._evidence.csi.tables import cleaned
from phyauth._evidence.estimation.covariance import stacked
from phyauth._evidence.estimation.links import FittedChannels, table_of
from phyauth._evidence.plain.learning import fit_plain
from phyauth._evidence.rssi.learning import fit_rssi
from phyauth._evidence.rssi.recognition import recognise_rssi
from phyauth._model import Attacker
from phyauth._model.learnt import CsiCleaning, Learnt, RssiCleaning
from phyauth._packets import Array, Recording
from phyauth._text import listed

_MOST_CSI, _MOST_OTHER = (
    16_384,
    2_048,
)  # values in a channel: 8 antennas at 160 MHz, and what fits in a gigabyte


def choose_cleaning(links: Mapping[str, Recording]) -> CsiCleaning | RssiCleaning | None:
    tables = [table_of(link) for link in links.values()]
    size = tables[0][0].size
    if size <= _MOST_CSI and (csi := recognise_csi(tables, next(iter(links.values())).subcarriers)):
        return csi
    if size > _MOST_OTHER:
        raise DataError(
            f"The channel has {size:,} values. At most {_MOST_CSI:,} can be fitted if they are CSI, and "
            f"{_MOST_OTHER:,} otherwise. Keep fewer antennas, or every other subcarrier."
        )
    return recognise_rssi(stacked([table.reshape(len(table), -1) for table in tables]))


def fit_channels(
    links: Mapping[str, Recording], cleaning: CsiCleaning | RssiCleaning | None
) -> FittedChannels:
    flat = {name: table_of(link).reshape(len(link), -1) for name, link in links.items()}
    if cleaning is None:
        return fit_plain(links, flat)
    times, tables = {}, {}
    for name, link in links.items():
        tables[name], usable = radio_values(cleaning, flat[name])
        times[name] = link.time[usable]
    return fit_radios(cleaning, times, tables)


def radio_values(cleaning: CsiCleaning | RssiCleaning, flat: Array) -> tuple[Array, Array]:
    """Cleaned CSI, or levels with NaN for a lost report, and which packets have them."""
    table = np.ma.filled(flat, np.nan)
    return (
        cleaned(cleaning, table) if isinstance(cleaning, CsiCleaning) else (table, np.ones(len(table), bool))
    )


def fit_radios(
    cleaning: CsiCleaning | RssiCleaning, times: Mapping[str, Array], tables: Mapping[str, Array]
) -> FittedChannels:
    if isinstance(cleaning, CsiCleaning):
        taps, radios = fit_csi(cleaning, times, tables)
    else:
        taps, radios = None, fit_rssi(cleaning, times, tables)
    caveats: dict[str, list[str]] = {}
    for name, radio in radios.items():
        caveats.setdefault(radio.caveat, []).append(name)
    learnt = Learnt(
        cleaning=cleaning,
        taps=taps,
        homes={name: radio.home for name, radio in radios.items()},
        has_own_means=True,
        notes=tuple(caveat.format(listed(names)) for caveat, names in caveats.items() if caveat),
    )
    return FittedChannels({name: radio.summary for name, radio in radios.items()}, Attacker(), learnt)
