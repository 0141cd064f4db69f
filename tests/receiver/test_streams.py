import numpy as np
import pytest

from phyauth._receiver.clock import Stamper
from phyauth._receiver.esp32 import Esp32Stream
from phyauth._receiver.nexmon import NexmonStream
from phyauth._recordings import read
from phyauth._recordings.base.joining import join
from phyauth._recordings.base.notes import Notes
from phyauth._recordings.base.options import Options
from phyauth._recordings.wifi import pcap
from phyauth._service.logs import Log
from tests.recordings.samples import esp32_row, integers


def test_a_burst_keeps_the_spacing_of_the_board_s_clock():
    burst = "".join(esp32_row(ticks, integers((53,))) + "\n" for ticks in (0, 10_000, 30_000))
    (packets,) = Esp32Stream(Options(), Notes("")).feed(burst.encode(), 100.0)
    assert packets.time == pytest.approx([99.97, 99.98, 100])


def test_noise_without_line_ends_is_not_hoarded():
    stream, noise = Esp32Stream(Options(), Notes("")), np.random.default_rng(0).bytes(50_000)
    assert [len(stream.feed(noise.replace(b"\n", b""), 0.0)) for _ in range(4)] == [0, 1, 0, 1]


def test_times_rise_unless_the_clock_is_put_right(capsys):
    stamper = Stamper(Log())
    assert [stamper.stamp(t) for t in (700, 700, 699.5, 100)] == [700, 700.00001, 700.00002, 100]
    assert "clock set back" in capsys.readouterr().err


@pytest.mark.parametrize("chip", ["4358", "4366c0"])
def test_real_frames_of_several_antennas_are_grouped_as_in_their_capture(shared, chip):
    path, stream = shared / f"captures/csikit/example_{chip}.pcap", NexmonStream(Options(), Notes(""))
    packets = [
        packet
        for microseconds, record in pcap.packets(path.read_bytes())
        for packet in stream.feed(record.data[42:], microseconds / 1e6)
    ]
    live, saved = join(packets + stream.finish(0.0)), read(path)
    np.testing.assert_array_equal(np.ma.filled(live.channel, 0), np.ma.filled(saved.channel, 0))
