"""Each sensor's account of tries: what its refused packets mean for the next one.

Every try is worth P*, and n tries must not be worth more than n·P* together.

A refused *reading* leaves a *debt*: its rank, less its own P*. The readings that follow on from it are a
*chain*. Each is tested against the one before it, pays most of its P* off the debt, and adds a debt of its
own if its step ranks higher. The first to leave no debt is accepted:

    debt ← max(debt, rank of the step / 2) − 0.8·P*

So wherever in a chain a forger begins, he needs n packets to pay for a first one of rank n·P*. An honest
reading that has jumped, and stays, is followed within 1.25/P* packets. Witnesses that make the same jump are
tries too, and pay with it.

Refused *channels* save nothing, and make the next try dearer, because one lucky packet may win a link. The
k-th in a row is tested at P*·(8/k)³. Where it has a home, that is eased as their ranks fall, so that it can
come back.
"""

from phyauth._compiled import Struct, full, kernel, math
from phyauth._compiled.struct import Bool1, Bool2, Real1, Real2
from phyauth._evidence.kind import UNUSUAL, Evidence
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.laws import split, threshold_for

_INSTALMENT = 0.8  # of P*. The rest covers what a chain gains by the single tries that it also has
_LEEWAY = 2.0  # on the rank of a step, which has no filter to predict it
_JUMP = 2.0  # times what an honest statistic seldom exceeds: a step that `hold` does not follow
_REPEAT = 1e-12  # a gate that an exact repeat passes, however common its value is
_FREE_TRIES = 8.0  # of a channel, since honest refusals come in short runs
_NEAR, _MEMORY = 0.05, 5.0  # refusals are free while the mean rank of the last so many is under this


class Accounts(Struct):
    _state = ("channel_tries", "channel_ranks", "lengths", "debts", "held")

    sensors: int
    values: int
    follows_jumps: bool
    charges_channels: bool
    has_homes: bool
    channel_tries: Real1 = full("sensors")  # that were refused in a row
    channel_ranks: Real1 = full("sensors")  # the geometric mean of the last few
    # The chain that each value was last refused in, since a packet may carry only some.
    lengths: Real2 = full("sensors", "values")
    debts: Real2 = full("sensors", "values")
    held: Bool2 = full("sensors", "values")
    # The packet in hand.
    length: float = 1.0  # of its chain
    debt: float = 0.0
    is_held: bool = False


@kernel
def charge_channel(accounts: Accounts, sensor: int, test: HypothesisTest) -> None:
    tries = (1.0 + accounts.channel_tries[sensor]) / _FREE_TRIES
    strangeness = accounts.channel_ranks[sensor] / _NEAR if accounts.has_homes else math.inf
    test.tries *= max(min(tries, strangeness), 1.0) ** 3


@kernel
def credit_chain(accounts: Accounts, sensor: int, reading: Evidence, security: float, is_keyed: bool) -> None:
    """Find the debt that the reading would leave. If only its chain can let it in, that test stands in."""
    present, test, tries = reading.present, reading.test, 1.0 + reading.finding.backers
    instalment = tries * _INSTALMENT * security
    limits, length, debt, is_held = test.thresholds, 0.0, 0.0, False
    for i in range(len(present) if test.active else 0):
        if present[i]:
            length, debt = max(length, accounts.lengths[sensor, i]), max(debt, accounts.debts[sensor, i])
            is_held = is_held or accounts.held[sensor, i]
    is_paid = length > 0.0 and debt <= instalment and (is_keyed or not is_held)
    if length:
        limits.security = min(max((length + tries) * security, limits.security), 1.0)
    accounts.length, accounts.debt, statistic = 1.0, test.rank - security, test.statistic.value
    if length and not statistic < limits.accept:
        debt = max(debt, split(test.forged_step, test.step)[0] / _LEEWAY if test.step else 0.0)
        if debt <= test.rank:
            accounts.length, accounts.debt, statistic = length + tries, debt - instalment, test.step
        if debt <= test.rank and is_paid:
            gate = min(threshold_for(test.forged_step, _LEEWAY * security), limits.reject)
            test.statistic.value, limits.accept = test.step, max(gate, _REPEAT)
    accounts.is_held = False
    if test.active and not accounts.follows_jumps:
        is_jump = statistic > _JUMP * threshold_for(test.believed_honest, 1.0 - UNUSUAL)
        accounts.is_held = is_jump or (is_held and accounts.length > 1.0)


@kernel
def book_reading(accounts: Accounts, sensor: int, present: Bool1, ends_chain: bool) -> None:
    for i in range(len(present)):
        if present[i]:
            accounts.lengths[sensor, i] = 0.0 if ends_chain else accounts.length
            accounts.held[sensor, i] = accounts.is_held and not ends_chain
            accounts.debts[sensor, i] = 0.0 if ends_chain else accounts.debt


@kernel
def book_channel(accounts: Accounts, sensor: int, test: HypothesisTest, believed: bool) -> None:
    tries, ranks = accounts.channel_tries, accounts.channel_ranks
    if believed or not accounts.charges_channels:
        tries[sensor] = ranks[sensor] = 0.0
    else:
        tries[sensor] += 1.0
        share = 1.0 / min(tries[sensor], _MEMORY)
        ranks[sensor] = ranks[sensor] ** (1.0 - share) * test.rank**share
