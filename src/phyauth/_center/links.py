"""A radio link's statistic as a test with two laws, and what a key or the operator does to the link."""

from phyauth._compiled import kernel
from phyauth._evidence.radio import link
from phyauth._evidence.radio.link import Links
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.laws import POWER, STUDENT, split
from phyauth._quadform.form import set_single

_UNUSUAL = 0.01  # an honest packet's chance of lying further out
_STRANGE = 0.2  # a stranger's chance of lying nearer
_MANY_TRIES = 4.0  # which some fifteen refusals in a row count as


@kernel
def examine_link(links: Links, sensor: int, time: float, test: HypothesisTest) -> None:
    """The laws are the link model's own, so the paper's approximations have nothing to approximate."""
    link.measure(links, sensor, time)
    laws = links.laws[sensor]
    shape, tail = laws[link.SHAPE], laws[link.TAIL]
    test.statistic.value, test.tries = links.statistic, links.tries
    set_single(test.statistic.honest, 1.0 / shape, shape, 0.0)  # the misfit alarm has the scale of its own
    for law in (test.honest, test.believed_honest):
        set_single(law.single, links.honest_mean * (1.0 - 2.0 / tail) / shape, shape, 0.0)
        law.kind, law.tail = STUDENT, tail
    for law in (test.forged, test.believed_forged):
        law.kind, law.exponent, law.end = POWER, laws[link.EXPONENT], laws[link.STRANGER_SCALE]


@kernel
def is_unusual(test: HypothesisTest) -> bool:
    return split(test.honest, test.statistic.value)[1] < _UNUSUAL


@kernel
def anchor_link(links: Links, sensor: int, time: float, test: HypothesisTest, security: float) -> None:
    """One odd packet must not cost a link its home: it has moved if it is far off, or long refused."""
    nearer = split(test.forged, test.statistic.value)[0]
    is_lost = test.tries > _MANY_TRIES and (is_unusual(test) or nearer * test.tries >= security)
    link.anchor(links, sensor, time, nearer > _STRANGE or is_lost)


@kernel
def note_link(
    links: Links, sensor: int, time: float, believed: bool, test: HypothesisTest, security: float
) -> None:
    """A refusal is no try if only the honest link's gate refused it, or it is within the link's own noise."""
    statistic = test.statistic.value
    if believed or (
        split(test.forged, statistic)[0] * test.tries >= security
        and split(test.honest, statistic * links.honest_mean / links.laws[sensor, link.STEP])[1] < _UNUSUAL
    ):
        link.remember(links, sensor, time, link.BELIEVED if believed else link.REFUSED)
