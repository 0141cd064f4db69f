"""Which kind of channel a site has: raw CSI, RSSI at receivers, or a plain series as in the paper."""

from __future__ import annotations

from collections.abc import Mapping

from phyauth._evidence.csi.learning import fit_csi
from phyauth._evidence.csi.recognition import recognise_csi
from phyauth._evidence.estimation.covariance import stacked
from phyauth._evidence.estimation.links import Links, table_of
from phyauth._evidence.plain.learning import fit_plain
from phyauth._evidence.rssi.learning import fit_rssi, recognise_rssi
from phyauth._model.learnt import CsiCleaning, RssiCleaning
from phyauth._packets import Recording


def choose_cleaning(links: Mapping[str, Recording]) -> CsiCleaning | RssiCleaning | None:
    tables = [table_of(link) for link in links.values()]
    if csi := recognise_csi(tables, next(iter(links.values())).subcarriers):
        return csi
    return recognise_rssi(stacked([table.reshape(len(table), -1) for table in tables]))


def fit_channels(links: Mapping[str, Recording], cleaning: CsiCleaning | RssiCleaning | None) -> Links:
    if isinstance(cleaning, CsiCleaning):
        return fit_csi(links, cleaning)
    flat = {name: table_of(link).reshape(len(link), -1) for name, link in links.items()}
    if cleaning is None:
        return fit_plain(links, flat)
    return fit_rssi(links, flat, cleaning)
