"""Files as each tool writes them, made from known values."""

import json
import struct

import numpy as np

from phyauth._packets import Recording

MAC = "aa:bb:cc:00:11:22"
ADDRESS = bytes.fromhex(MAC.replace(":", ""))
WIFI_HEADER = b"\x88\x01\0\0" + bytes(6) + ADDRESS + bytes(8)


def assert_same(first, second):
    for name in ("time", "sensor", "reading_names", "channel_names", "subcarriers", "attack", "id", "damage"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)
    for name in ("reading", "channel"):
        a, b = getattr(first, name), getattr(second, name)
        assert (a is None) == (b is None), name
        if a is not None:
            np.testing.assert_array_equal(np.ma.getmaskarray(a), np.ma.getmaskarray(b), name, strict=True)
            np.testing.assert_array_equal(np.ma.filled(a, 0), np.ma.filled(b, 0), name)


def damage(recording):
    return [] if recording.damage is None else [text for text in recording.damage if text]


def integers(shape, limit=100, seed=0):
    """Complex values with whole, non-zero parts."""
    generator = np.random.default_rng(seed)
    parts = generator.integers(1, limit, (2, *shape)) * generator.choice([-1, 1], (2, *shape))
    return parts[0] + 1j * parts[1]


def site(packets=6):
    return Recording(
        np.arange(packets) / 2,
        np.resize(["a", "b"], packets),
        integers((packets, 2)).real / 4,
        integers((packets, 2), seed=1) / 8,
        reading_names=["temperature", "humidity"],
        channel_names=["x", "y"],
    )


def esp32_row(ticks, csi, *, tool=False, secondary=0, length=128, mac=MAC):
    """`csi` has subcarriers -26 to 26."""
    bins = np.zeros(64, complex)
    bins[np.arange(-26, 27) + (32 if secondary else 0)] = csi
    values = [int(part) for value in bins for part in (value.imag, value.real)] + [7] * (length - 128)
    values[:4] = [83, -80, 4, 0]
    radio = f"{mac},-37,11,1,7,0,1,1,0,0,0,0,-97,0,6,{secondary},{ticks},0,83,0"
    if tool:
        return f"CSI_DATA,AP,{radio.upper()},0,1.5,{length},[{' '.join(map(str, values))} ]"
    return f'CSI_DATA,1,{radio},{length},1,"[{",".join(map(str, values))}]"'


def _bits(fields):
    """(value, width) pairs, least significant bit first."""
    number = at = 0
    for value, width in fields:
        number |= (int(value) & (1 << width) - 1) << at
        at += width
    return number.to_bytes(-(-at // 8), "little")


def intel_values(csi):
    """`csi` is chains × streams × 30."""
    fields = []
    for tone in csi.transpose(2, 0, 1):
        fields += [(0, 3), *((part, 8) for value in tone.flat for part in (value.real, value.imag))]
    return _bits(fields)


def intel_record(ticks, csi, order=(0, 1, 2), rate=0x101):
    values = intel_values(csi[list(order)])
    selection = sum(antenna << 2 * chain for chain, antenna in enumerate(order))
    head = struct.pack("<BI4xBB5xBHH", 0xBB, ticks, len(order), csi.shape[1], selection, len(values), rate)
    return struct.pack(">H", len(head) + len(values)) + head + values


def atheros_record(ticks, csi, order="<"):
    antennas, streams, tones = csi.shape
    values = _bits((part, 10) for value in csi.transpose(2, 0, 1).flat for part in (value.imag, value.real))
    head = struct.pack(order + "QH6xBBB4xH", ticks, len(values), tones, antennas, streams, len(WIFI_HEADER))
    return struct.pack(order + "H", len(head + values + WIFI_HEADER)) + head + values + WIFI_HEADER


def nexmon_packet(csi, sequence=0, antenna=0, chip=0x65):
    """`csi` is in ascending order of subcarriers."""
    values = np.fft.ifftshift(csi).astype(np.complex64).view(np.float32).astype("<i2").tobytes()
    channel = {64: 0x1006, 128: 0x1826, 256: 0xE02A}[len(csi)]
    payload = b"\x11\x11\xc6\x94" + ADDRESS + struct.pack("<4H", sequence, antenna, channel, chip) + values
    udp = struct.pack(">4H", 5500, 5500, 8 + len(payload), 0)
    return b"\xff" * 6 + b"NEXMON\x08\x00" + b"\x45" + bytes(19) + udp + payload


def pcap(packets, order="<"):
    """`packets` are (microseconds, bytes)."""
    parts = [struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 2**18, 1)]
    parts += [struct.pack(order + "4I", *divmod(time, 10**6), len(p), len(p)) + p for time, p in packets]
    return b"".join(parts)


def pcapng(packets):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    parts = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    parts += [block(1, struct.pack("<HHIHHB3x4x", 1, 0, 2**18, 9, 1, 9))]  # in nanoseconds
    parts += [
        block(6, struct.pack("<5I", 0, *divmod(1000 * t, 2**32), len(p), len(p)) + p) for t, p in packets
    ]
    return b"".join(parts)


def picoscenes_frame(ticks, csi):
    """From an Intel 5300 if there are 30 subcarriers, and else from an AX200."""

    def segment(name, version, body):
        inner = bytes([len(name)]) + name + struct.pack("<H", version) + body
        return struct.pack("<I", len(inner)) + inner

    antennas, streams, tones = csi.shape
    if tones == 30:
        device, values = 0x5300, intel_values(csi)
    else:
        device, values = 0x2000, csi.swapaxes(0, 1).astype("c8", order="C").view("f4").astype("<i2").tobytes()
    head = struct.pack("<HbH20xHBB6xI", device, 1, 20, tones, streams, antennas, len(values))
    basic = segment(b"RxSBasic", 1, struct.pack("<HQ20x", device, ticks))
    body = b"\x15\x03\x15\x20\x01\x00\x02" + basic + segment(b"CSI", 3, head + values) + WIFI_HEADER
    return struct.pack("<I", len(body)) + body


def uplink(server, count=7, time="2024-05-01T12:00:00.5Z"):
    """Gateway 01… hears it twice, the stronger at -80 dBm."""
    heard = [("0101010101010101", -90), ("0202020202020202", -110), ("0101010101010101", -80)]
    payload = {"temperature": 21.5, "battery": {"volts": 3}, "open": True, "mode": "eco"}
    if server == "things":
        metadata = [{"gateway_ids": {"gateway_id": gateway}, "rssi": rssi} for gateway, rssi in heard]
        message = {"f_cnt": count, "decoded_payload": payload, "rx_metadata": metadata}
        return {
            "end_device_ids": {"device_id": "d1d1e80000000032"},
            "received_at": time,
            "uplink_message": message,
        }
    if server == "v4":
        return {
            "deduplicationId": f"uplink-{count}-{time}",
            "time": time,
            "deviceInfo": {"devEui": "d1d1e80000000032"},
            "fCnt": count,
            "object": payload,
            "rxInfo": [{"gatewayId": gateway, "rssi": rssi} for gateway, rssi in heard],
        }
    return {
        "devEUI": "0dHoAAAAADI=" if server == "v3 protobuf" else "D1D1E80000000032",
        "fCnt": count,
        "rxInfo": [{"gatewayID": gateway, "rssi": rssi, "time": time} for gateway, rssi in heard],
        **({"objectJSON": json.dumps(payload)} if server == "v3 protobuf" else {"object": payload}),
    }
