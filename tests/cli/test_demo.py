import re

from scipy import stats


def test_the_demo_shows_both_attackers_at_the_security_asked_for(cli, tmp_path):
    done = cli("demo", "--report", "demo.html")
    rows = [line for line in done.stdout.splitlines() if line.startswith(("security ", "balanced "))]
    balanced, papers, looser = ([float(x) for x in re.findall(r"[\d.]+", row)] for row in rows)
    margin = 100 * 3.3 * stats.binom.std(1500, 0.05) / 1500  # about 1,500 forgeries of each kind
    assert papers[0] == 5
    assert abs(papers[1] - 5) < margin
    assert abs(papers[4] - 5) < margin
    assert papers[7] > 90
    assert looser[0] == 10
    assert max(abs(looser[1] - 10), abs(looser[4] - 10)) < 100 * 3.3 * stats.binom.std(1500, 0.1) / 1500
    assert balanced[0] == 1
    assert max(balanced[2], balanced[5]) < 1  # the lower ends of the intervals
    assert balanced[7] > 95
    story = " ".join(done.stdout.split())
    error, margin, others = re.search(
        r"at (\S+) degrees, within its stated margin of (\S+), and (\S+)%", story
    ).groups()
    assert 0.1 < float(error) < float(margin) < 2
    assert float(others) > 95
    assert "<html" in (tmp_path / "demo.html").read_text(encoding="utf-8")
