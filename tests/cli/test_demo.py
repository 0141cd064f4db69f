import re

from scipy import stats


def test_the_demo_shows_both_attackers_at_the_security_asked_for(cli, tmp_path):
    done = cli("demo", "--report", "demo.html")
    rows = [line for line in done.stdout.splitlines() if line.startswith(("security ", "balanced "))]
    papers, looser, balanced = ([float(x) for x in re.findall(r"[\d.]+", row)] for row in rows)
    margin = 100 * 3.3 * stats.binom.std(3000, 0.05) / 3000  # about 3,000 forgeries of each kind
    assert papers[0] == 5
    assert abs(papers[1] - 5) < margin
    assert abs(papers[4] - 5) < margin
    assert papers[7] > 90
    assert looser[0] == 10
    assert max(abs(looser[1] - 10), abs(looser[4] - 10)) < 100 * 3.3 * stats.binom.std(3000, 0.1) / 3000
    assert max(balanced[1], balanced[4]) < balanced[0]
    assert "<html" in (tmp_path / "demo.html").read_text(encoding="utf-8")
