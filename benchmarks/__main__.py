"""Print the table of docs/results.md. Name benchmarks to run only those: python -m benchmarks dense single"""

import sys

from threadpoolctl import threadpool_limits

from benchmarks import commands, decisions, fitting
from phyauth._center.spreading import compile_kernels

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
    fitting.plants,
    fitting.fleet,
    fitting.wide,
    commands.wifi_run,
    commands.memory,
    commands.long_link,
    commands.start_up,
]


def main():
    compile_kernels()
    print("| Work | Measured | Result |\n|---|---|---|")
    missed = 0
    with threadpool_limits(1):
        for benchmark in BENCHMARKS:
            if not sys.argv[1:] or benchmark.__name__ in sys.argv[1:]:
                for row in benchmark():
                    print(row, flush=True)
                    missed += not row.met
    return min(missed, 1)


if __name__ == "__main__":
    sys.exit(main())
