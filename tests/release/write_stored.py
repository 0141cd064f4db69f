"""Write the stored files of a new format version: python -m tests.release.write_stored

The files of a version that has been released are never written again.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import phyauth
from phyauth._model_files import fingerprint
from phyauth._model_files.archive import FORMAT_VERSION
from tests.plants import as_one, station
from tests.sites import gateways, place, raw_csi, thermometers, wifi

STORED = Path(__file__).with_name("stored")
TRUSTED = 360


def _recordings(rng):
    """Each with honest packets to the end, but for a forgery in every seventh of the last 40."""
    forged = np.arange(TRUSTED + 3, TRUSTED + 40, 7)
    csi = wifi({name: raw_csi(rng, place(rng), 200) for name in "ab"})
    csi = replace(
        csi, channel=csi.channel[..., 24:40].astype(np.complex64), subcarriers=csi.subcarriers[24:40]
    )
    csi.channel[forged] = csi.channel[forged - 1]
    yield "wifi", csi, forged

    readings = thermometers(rng, 200, ["a", "b"])
    readings.reading[forged] += 3
    heard = np.ma.stack([gateways(rng, each, 200) for each in ([-95, -105, -125], [-125, -110, -95])], axis=1)
    yield "lorawan", replace(readings, channel=heard.reshape(400, 3), channel_names=["x", "y", "z"]), forged

    time, rows = station(TRUSTED + 40)
    rows[forged, 2] += 3
    yield "plant", as_one(time, rows), forged


if __name__ == "__main__":
    pinned = json.loads((STORED / "fingerprints.json").read_text())
    for name, recording, forged in _recordings(np.random.default_rng(0)):
        site, labelled = phyauth.fit(recording[:TRUSTED]), np.isin(np.arange(len(recording)), forged)
        phyauth.save_model(site, STORED / f"{name}-{FORMAT_VERSION}.model")
        pinned[f"{name}-{FORMAT_VERSION}"] = fingerprint(site)
        for suffix in ("npz", "csv", "jsonl", "parquet"):  # recordings are still at version 1
            if not (path := STORED / f"{name}-1.{suffix}").exists():
                phyauth.write(replace(recording, attack=labelled)[TRUSTED:], path)
    (STORED / "fingerprints.json").write_text(json.dumps(pinned, indent=2) + "\n")
