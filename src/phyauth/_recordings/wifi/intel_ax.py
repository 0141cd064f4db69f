"""The subcarriers of Intel's AX200 and AX210, which PicoScenes and FeitCSI both record."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from phyauth._packets import Array
from phyauth._recordings.wifi.frames import SPACING, symmetric

# By bandwidth, the upper half of the subcarriers and of the pilots among them, as in IEEE 802.11.
_LEGACY_TONES = (range(1, 27), (7, 21))
_VHT_TONES = {
    20: (range(1, 29), (7, 21)),
    40: (range(2, 59), (11, 25, 53)),
    80: (range(2, 123), (11, 39, 75, 103)),
    160: ((*range(6, 127), *range(130, 251)), (25, 53, 89, 117, 139, 167, 203, 231)),
}
_HE_80_PILOTS = (24, 92, 158, 226, 266, 334, 400, 468)
_HE_TONES = {
    20: (range(2, 123), (22, 48, 90, 116)),
    40: (range(3, 245), (10, 36, 78, 104, 144, 170, 212, 238)),
    80: (range(3, 501), _HE_80_PILOTS),
    160: ((*range(12, 510), *range(515, 1013)), tuple(512 + k for k in symmetric(*_HE_80_PILOTS))),
}
_FILLERS = (0, 14, 28)  # values between the halves of 160 MHz


@dataclass(frozen=True)
class Grid:
    """`positions` says where each of the `subcarriers` stands among a packet's values."""

    bandwidth: int
    spacing: int
    positions: Array
    subcarriers: tuple[int, ...]


@lru_cache
def grid(count: int, is_wifi_6: bool, with_pilots: bool) -> Grid | None:
    """Told by the number of values, since a narrow frame may state the width of the whole channel.

    The pilots hold no measurement. csiread 1.4 drops values beside them, and so is not used here.
    """
    tables = _HE_TONES.items() if is_wifi_6 else [(20, _LEGACY_TONES), *_VHT_TONES.items()]
    for bandwidth, (upper, pilots) in tables:
        if count - 2 * len(upper) in (_FILLERS if bandwidth == 160 else (0,)):
            subcarriers = np.array(symmetric(*upper))
            kept = with_pilots | ~np.isin(np.abs(subcarriers), pilots)
            positions = np.r_[: len(upper), count - len(upper) : count][kept]
            spacing = SPACING // 4 if is_wifi_6 else SPACING
            return Grid(bandwidth, spacing, positions, tuple(subcarriers[kept].tolist()))
    return None
