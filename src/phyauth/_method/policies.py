"""From the laws of the two tests to their thresholds (remark:eta).

Write H and F for the probabilities that an honest and a forged value pass a test. An infiltrated sensor gets
through with F_process·H_channel, a foreign device with H_process·F_channel, and an honest packet with
H_process·H_channel (eq:p_marcum, eq:P_FN_Gauss). A test that a packet does not undergo has H = 1 and no
attacker.
"""

from phyauth._compiled import Struct, kernel, math
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.laws import split, threshold_for

POLICIES = ("balanced", "security", "reliability", "fixed", "cost")
BALANCED, SECURITY, RELIABILITY, FIXED, COST = range(5)

_SAFE_SIDE = 1.0 - 2e-7  # keeps the error of a quantile on the safe side
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


class Policy(Struct):
    kind: int
    method: int
    alpha: float
    security: float
    reliability: float
    cost: float
    fixed_process: float
    fixed_channel: float


@kernel
def set_thresholds(policy: Policy, process: HypothesisTest, channel: HypothesisTest) -> None:
    """Set both tests' thresholds, and the true probabilities of passing them."""
    share = math.sqrt(policy.reliability) if process.active and channel.active else policy.reliability
    if policy.kind == SECURITY or policy.kind == COST:
        level = (
            policy.security * _SAFE_SIDE if policy.kind == SECURITY else _cheapest(policy, process, channel)
        )
        _hold_both(level, process, channel)
    for test, fixed in ((process, policy.fixed_process), (channel, policy.fixed_channel)):
        out = test.thresholds
        if not test.active:
            out.accept, out.reject, out.security, out.reliability = math.nan, math.nan, 0.0, 1.0
            continue
        if policy.kind == FIXED:
            out.accept = fixed
        elif policy.kind == RELIABILITY or policy.kind == BALANCED:
            out.accept = threshold_for(test.believed_honest, share)
        out.accept = out.reject = max(out.accept, 0.0)
        if policy.kind == BALANCED:
            reliable, secure = out.accept, max(_secure(test, policy.security * _SAFE_SIDE), 0.0)
            out.accept, out.reject = min(secure, math.sqrt(secure * reliable)), max(secure, reliable)
        out.security = min(test.tries * split(test.forged, out.accept)[0], 1.0)
        out.reliability = split(test.honest, out.accept)[0]


@kernel
def _secure(test: HypothesisTest, level: float) -> float:
    """The threshold that this test's own attacker passes with probability `level`."""
    return threshold_for(test.believed_forged, level / test.tries if level < 1.0 else 1.0)


@kernel
def _hold_both(level: float, process: HypothesisTest, channel: HypothesisTest) -> None:
    """The paper's joint thresholds: both attackers at `level`, or one below it where equality cannot be had.

    These are the fixed point of eq:gradient_for_eta, and of eq:eta_P_choice with eq:eta_C_choice.
    The unknown is u = log F_channel. Given u, the infiltrated sensor fixes the process threshold, and what
    remains is one equation for the device. Its root is bracketed by the first step of the paper's iteration,
    and found by false position (Anderson and Björck), which converges where that iteration crawls.
    """
    if not (process.active and channel.active):
        test = process if process.active else channel
        test.thresholds.accept = _secure(test, level)
        return
    safe = math.log(level)
    process.thresholds.accept = _secure(process, level)
    other = safe - math.log(max(split(process.believed_honest, process.thresholds.accept)[0], level))
    at_other = _device_excess(other, level, process, channel)
    if at_other <= 1e-8:
        return
    at_safe = _device_excess(safe, level, process, channel)
    for _ in range(100):
        u = (safe * at_other - other * at_safe) / (at_other - at_safe)
        if not safe < u < other:
            break
        excess = _device_excess(u, level, process, channel)
        if -1e-6 < excess < 1e-8:
            return
        if excess < 0.0:
            damping = 1.0 - excess / at_safe
            safe, at_safe, at_other = u, excess, at_other * (damping if damping > 0.1 else 0.5)
        else:
            damping = 1.0 - excess / at_other
            other, at_other, at_safe = u, excess, at_safe * (damping if damping > 0.1 else 0.5)
    _device_excess(safe, level, process, channel)


@kernel
def _device_excess(u: float, level: float, process: HypothesisTest, channel: HypothesisTest) -> float:
    """Set the thresholds that follow from u, and return log(the device's success / level)."""
    channel.thresholds.accept = _secure(channel, math.exp(u))
    process.thresholds.accept = _secure(
        process, level / split(channel.believed_honest, channel.thresholds.accept)[0]
    )
    return u + math.log(max(split(process.believed_honest, process.thresholds.accept)[0], 1e-300) / level)


@kernel
def _cheapest(policy: Policy, process: HypothesisTest, channel: HypothesisTest) -> float:
    """The security at which cost·P(forgery accepted) + P(honest refused) is least, by golden section."""
    low, high = -120.0, 0.0
    best, least = high, math.inf
    for _ in range(36):
        wide = high if high - best > best - low else low
        probe = best + (1.0 - _GOLDEN) * (wide - best)
        _hold_both(math.exp(probe), process, channel)
        refused = 0.0
        for test in (process, channel):
            if test.active:
                refused += (1.0 - refused) * split(test.believed_honest, test.thresholds.accept)[1]
        cost = policy.cost * math.exp(probe) + refused
        # Where everything is refused the cost is flat, and the minimum lies at a higher level.
        if cost < least * (1.0 - 1e-12) or (probe > best and cost <= least * (1.0 + 1e-12)):
            low, high = (best, high) if probe > best else (low, best)
            best, least = probe, cost
        else:
            low, high = (low, probe) if probe > best else (probe, high)
    return math.exp(best)
