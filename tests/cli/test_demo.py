import re

from scipy import stats


def test_the_demo_shows_both_attackers_at_the_security_asked_for(cli, tmp_path):
    done = cli("demo", "--report", "demo.html")
    rows = [line for line in done.stdout.splitlines() if line.startswith(("security ", "balanced "))]
    papers, *balanced = ([float(x) for x in re.findall(r"[\d.]+", row)] for row in rows)
    margin = 100 * 3.3 * stats.binom.std(3000, 0.05) / 3000  # about 3,000 forgeries of each kind
    assert papers[0] == 5
    assert abs(papers[1] - 5) < margin
    assert abs(papers[4] - 5) < margin
    assert papers[7] > 90
    assert len(balanced) == 2
    assert all(max(row[1], row[4]) < row[0] for row in balanced)
    assert ("locked out" in " ".join(done.stdout.split())) == (balanced[-1][7] < 50)
    assert "<html" in (tmp_path / "demo.html").read_text(encoding="utf-8")
