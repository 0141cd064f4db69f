import sys

import numpy as np
import pytest

from phyauth._errors import DataError, MissingExtraError
from tests.recordings import samples
from tests.recordings.samples import MAC, damage, integers

START = 1_700_000_000 * 10**6
INTEL, WIDE, FFT = integers((4, 3, 2, 30)), integers((4, 2, 2, 56), 500), integers((4, 64), 3000)
NEXMON = [(START + 1000 * k, samples.nexmon_packet(csi, k)) for k, csi in enumerate(FFT)]
AX200 = np.delete(WIDE, [7, 21, 34, 48], axis=-1)  # without the pilots


def joined(record, csi, **keywords):
    return b"".join(record(1000 * k, packet, **keywords) for k, packet in enumerate(csi))


CAPTURES = {
    "Intel": (joined(samples.intel_record, INTEL, order=(2, 0, 1)), INTEL, "capture"),
    "Atheros": (joined(samples.atheros_record, WIDE), WIDE, MAC),
    "Atheros, big-endian": (b"\xff" + joined(samples.atheros_record, WIDE, order=">"), WIDE, MAC),
    "Nexmon": (samples.pcap(NEXMON), FFT, MAC),
    "Nexmon, big-endian": (samples.pcap(NEXMON, ">"), FFT, MAC),
    "Nexmon, pcapng": (samples.pcapng(NEXMON), FFT, MAC),
    "PicoScenes, 5300": (joined(samples.picoscenes_frame, INTEL), INTEL, MAC),
    "PicoScenes, AX200": (joined(samples.picoscenes_frame, WIDE), AX200, MAC),
}


@pytest.mark.parametrize("tool", CAPTURES)
def test_a_capture_gives_the_values_that_were_put_in(load, tool):
    content, csi, sensor = CAPTURES[tool]
    recording = load(content)
    np.testing.assert_array_equal(recording.channel, csi.reshape(4, -1, csi.shape[-1]))
    assert np.diff(recording.time) == pytest.approx([0.001] * 3, abs=1e-6)
    assert (np.diff(recording.subcarriers) > 0).all()
    assert (set(recording.sensor), recording.damage) == ({sensor}, None)


@pytest.mark.parametrize("tool", CAPTURES)
def test_a_capture_cut_off_in_mid_packet(load, tool):
    content = CAPTURES[tool][0]
    recording = load(content[:-100])
    np.testing.assert_array_equal(recording.channel[:3], load(content).channel[:3])
    assert recording.damage[3].endswith("cut off")


@pytest.mark.parametrize("tool", CAPTURES)
def test_reading_goes_on_after_lost_bytes(load, tool):
    content = CAPTURES[tool][0]
    lost = int(len(content) * 0.42)
    recording = load(content[:lost] + content[lost + 13 :])
    assert np.flatnonzero(recording.damage != "").tolist() == [1]
    np.testing.assert_array_equal(recording.channel[[0, 2, 3]], load(content).channel[[0, 2, 3]])


def test_what_a_packet_did_not_carry_is_missing(load):
    content = samples.intel_record(0, INTEL[0]) + samples.intel_record(9, INTEL[1, :, :1], order=(2, 0))
    recording = load(content + samples.intel_record(20, INTEL[2]))
    assert recording.channel.mask[1].all(axis=1).tolist() == [False, True, True, True, False, True]
    assert recording.options == {"streams": 2}
    np.testing.assert_array_equal(load(content, streams=1).channel[0], INTEL[0, :, 0])


def test_a_packet_of_another_bandwidth_is_damaged(load):
    content = joined(samples.intel_record, INTEL) + samples.intel_record(5000, INTEL[0], rate=0x901)
    assert damage(load(content)) == ["byte 1580: 40 MHz wide, expected 20"]
    assert len(damage(load(content, bandwidth=40))) == 4


def test_the_antennas_of_a_nexmon_frame_are_one_packet(load):
    packets = [(START + k, samples.nexmon_packet(csi, k // 2, antenna=k % 2)) for k, csi in enumerate(FFT)]
    recording = load(samples.pcap([*packets, (START, bytes(60))]))
    np.testing.assert_array_equal(recording.channel, FFT.reshape(2, 2, 64))
    assert "not CSI: 1" in recording.notes[0]


def test_the_nexmon_chip_and_bandwidth_are_never_guessed(load):
    unknown = samples.pcap([(START, samples.nexmon_packet(FFT[0], chip=0x1234))])
    with pytest.raises(DataError, match="--chip"):
        load(unknown)
    np.testing.assert_array_equal(load(unknown, chip="43455c0").channel[0, 0], FFT[0])
    with pytest.raises(DataError, match="its chip is a 43455c0"):
        load(samples.pcap(NEXMON), chip="4358")
    with pytest.raises(DataError, match="20 MHz wide"):
        load(samples.pcap(NEXMON), bandwidth=80)


@pytest.mark.parametrize("tool", CAPTURES)
def test_the_missing_extra_is_named(load, monkeypatch, tool):
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(MissingExtraError, match=r"pip install.*captures"):
        load(CAPTURES[tool][0])
