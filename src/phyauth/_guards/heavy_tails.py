"""Honest packets of a real site stray further than Gauss's law allows, so a fit gives them Student's."""

from phyauth._compiled import kernel, math
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.laws import EXACT, GAMMA, STUDENT
from phyauth._quadform.form import set_single


@kernel
def calibrate(test: HypothesisTest, stretch: float, tail: float) -> None:
    """Make the honest laws a chi-square with the form's two moments, stretched, whose variance is random."""
    form = test.statistic.honest
    test.honest.kind = EXACT
    if (stretch != 1.0 or tail < math.inf) and form.size:
        mean = form.constant + form.mean
        scale = form.variance / mean
        for law in (test.honest, test.believed_honest):
            set_single(law.single, stretch * scale, mean / scale, 0.0)
            law.kind, law.tail = STUDENT if tail < math.inf else GAMMA, tail
