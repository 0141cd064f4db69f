"""Print the table of docs/results.md. Name benchmarks to run only those: python -m benchmarks dense single"""

import sys

from threadpoolctl import threadpool_limits

from benchmarks import commands, decisions, fitting, joining, releases
from benchmarks.timing import show
from phyauth._fitting.warming import compile_kernels


def rivals():
    from benchmarks.rivals import compared  # only this needs scikit-learn, which has its own threads

    with threadpool_limits(1):
        yield from compared()


BENCHMARKS = [
    decisions.diagonal,
    decisions.correlated,
    decisions.dense,
    decisions.single,
    decisions.joint,
    decisions.witnesses,
    decisions.quantiles,
    decisions.growth,
    decisions.second_core,
    rivals,
    fitting.plants,
    fitting.fleet,
    fitting.wide,
    fitting.interrupted,
    commands.wifi_run,
    commands.memory,
    commands.long_link,
    commands.start_up,
    releases.first_verdict,
    releases.warm_run,
    releases.large_fits,
    joining.joining,
    joining.flood,
]


def main():
    if not sys.argv[1:]:
        compile_kernels()
    chosen = [each for each in BENCHMARKS if not sys.argv[1:] or each.__name__ in sys.argv[1:]]
    with threadpool_limits(1):
        return show(row for benchmark in chosen for row in benchmark())


if __name__ == "__main__":
    sys.exit(main())
