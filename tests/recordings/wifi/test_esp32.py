import base64

import numpy as np
import pytest

from tests.recordings.samples import MAC, assert_same, damage, esp32_row, integers

CSI = integers((8, 53))
KEPT = np.delete(CSI, [26, 27], axis=1)
HEADER = (
    "type,seq,mac,rssi,rate,sig_mode,mcs,bandwidth,smoothing,not_sounding,aggregation,stbc,fec_coding,sgi,"
    "noise_floor,ampdu_cnt,channel,secondary_channel,local_timestamp,ant,sig_len,rx_state,len,first_word,data"
)


def rows(ticks=range(0, 8000, 1000), **layout):
    return [esp32_row(t, csi, **layout) for t, csi in zip(ticks, CSI, strict=True)]


@pytest.mark.parametrize("length", [128, 256, 384])
@pytest.mark.parametrize("secondary", [0, 1, 2])
@pytest.mark.parametrize("tool", [False, True])
def test_every_layout_and_length_gives_the_same_subcarriers(load, tool, secondary, length):
    recording = load("\n".join(rows(tool=tool, secondary=secondary, length=length)))
    np.testing.assert_array_equal(recording.channel[:, 0], KEPT)
    assert recording.subcarriers.tolist() == [*range(-26, 0), *range(2, 27)]
    assert (recording[1].time, recording[1].sensor, recording.reading) == (0.001, MAC, None)


def test_a_header_tells_where_added_fields_put_the_time(load):
    added = [row.replace(",-37,", ",kitchen,-37,", 1) + ",1700000000" for row in rows()]
    recording = load("\n".join([HEADER.replace(",rssi,", ",room,rssi,") + ",host_time", *added]))
    assert_same(recording, load("\n".join(rows())))
    assert recording.notes == ()


@pytest.mark.parametrize(("channel", "half"), [(11, slice(70, 123)), (1, slice(6, 59))])
def test_a_40_mhz_packet_of_a_wifi_6_chip_gives_its_primary_half(load, channel, half):
    bins = integers((128,))
    bins[:6] = bins[63:66] = bins[123:] = 0
    values = ",".join(f"{value.imag:.0f},{value.real:.0f}" for value in bins)
    recording = load(f'CSI_DATA,7,{MAC},-23,11,-96,32,4,{channel},372852,47,0,256,0,"[{values}]"')
    np.testing.assert_array_equal(recording.channel[0, 0], np.delete(bins[half], [26, 27]))


def test_a_serial_log(load):
    good = rows()
    log = [
        good[0][200:],
        "\x1b[0;32mI (312) wifi: mode : sta\x1b[0m",
        "12:00:01.123 -> " + good[1],
        good[2].replace("[83,", "["),
        good[3][:300] + good[4],
        good[5].replace(",0,0,0,0,0,0,0,0,", ",0,0,0,?,0,0,0,0,"),
        good[6],
        good[7][:75],
    ]
    recording = load(b"\xfd\xfe\xff" + "\r\n".join(["", *log]).encode())
    assert damage(recording) == [
        "line 2: cut off",
        "line 5: 127 values, expected 128",
        "line 6: cut off",
        "line 7: its values are garbled",
        "line 9: cut off",
    ]
    np.testing.assert_array_equal(recording.time[1:], np.arange(1, 8) / 1000)
    assert set(recording.sensor[1:]) == {MAC}
    np.testing.assert_array_equal(recording.channel[recording.damage == "", 0], KEPT[[1, 4, 6]])
    assert any(note.endswith("not a packet: 2 (lines 1, 3)") for note in recording.notes)


def test_the_clock_wraps_and_then_the_board_reboots(load):
    ticks = [2**32 - 2_000_000, -1_000_000, 0, 1_000_000, 9_000_000, 10_000_000, 500_000, 1_500_000]
    assert np.diff(load("\n".join(rows(ticks))).time) == pytest.approx([1, 1, 1, 8, 1, 0.5, 1])


@pytest.mark.parametrize("encode", [lambda v: f'"{v.tolist()}"', lambda v: base64.b64encode(v).decode()])
@pytest.mark.parametrize("gains", ["", "30,8,"])
@pytest.mark.parametrize("length", [104, 216])
def test_esp_radar_without_its_header(load, encode, gains, length):
    pairs = np.delete(CSI[0], 26)
    values = np.resize(np.c_[pairs.imag, pairs.real], length).astype(np.int8)
    fields = f"0,5000,0,unknown,{MAC},-40,11,1,0,0,1,1,0,0,0,1,-92,0,11,0,1500000,0,44,0,{gains}{length},0"
    recording = load(f"CSI_DATA,{fields},{encode(values)}\nCSI_DATA,{fields},{encode(values)[:100]}")
    np.testing.assert_array_equal(recording.channel[0, 0], KEPT[0])
    assert (recording.time[0], len(damage(recording))) == (1.5, 1)


def test_a_reading_follows_the_csi_on_its_line(load):
    endings = [',{"temperature":21.5,"humidity":40}', "", ' {"temperature": 22}', ',{"temperature":2']
    recording = load("\n".join(row + ending for row, ending in zip(rows(), endings, strict=False)))
    assert recording.reading_names == ("temperature", "humidity")
    assert recording.reading.tolist() == [[21.5, 40], [None, None], [22, None], [None, None]]
    assert [text[:30] for text in damage(recording)] == ["line 4: its reading is garbled"]
