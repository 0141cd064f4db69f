"""A packet's readings or its channel, taken through the filter and made ready for thresholds."""

import numpy as np

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Complex1
from phyauth._method.filter.bank import Bank, innovate, predict, settle, update
from phyauth._method.filter.records import Belief, Innovation, Measurement
from phyauth._method.hypothesis import HypothesisTest, empty_test
from phyauth._method.lemmas import approximate
from phyauth._method.policies import Policy
from phyauth._method.statistic import score


class Examination(Struct):
    """Scratch space for one packet, in the order in which it is filled."""

    port: int = 0
    values: Complex1  # y, cleaned
    measurement: Measurement
    belief: Belief
    innovation: Innovation
    test: HypothesisTest


def empty_examination(bank: Bank, real: bool, statistic: int, averages: bool) -> Examination:
    values, may_be_dense = bank.mean.shape[1], bank.is_dense or len(bank.basis) > 0
    side = values if averages and may_be_dense else 0
    return Examination(
        values=np.zeros(values, np.complex128),
        measurement=Measurement(size=values),
        belief=Belief(states=bank.z.shape[2]),
        innovation=Innovation(size=values, real=real, statistic=statistic, averages=averages, side=side),
        test=empty_test(values),
    )


@kernel
def centre(exam: Examination, mean: Complex1) -> None:
    """The paper's values have no mean, so take it away."""
    values, centred = exam.values, exam.measurement.values
    for i in range(len(mean)):
        centred[i] = values[i] - mean[i]


@kernel
def examine(bank: Bank, time: float, policy: Policy, exam: Examination) -> bool:
    """From the measurement to the statistic and its laws. False if some value has no variance."""
    measurement, test = exam.measurement, exam.test
    predict(bank, exam.port, time, measurement.count == len(measurement.present), exam.belief)
    is_regular = innovate(bank, exam.port, exam.belief, measurement, exam.innovation)
    if is_regular:
        score(exam.innovation, measurement.count, test.statistic)
        approximate(
            policy.method,
            policy.alpha,
            exam.innovation,
            measurement.count,
            test.believed_honest,
            test.believed_forged,
        )
    return is_regular


@kernel
def fuse(bank: Bank, time: float, exam: Examination) -> None:
    update(bank, exam.port, time, exam.belief, exam.measurement.present, exam.innovation)
    settle(bank, exam.port, time)
