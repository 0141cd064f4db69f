"""The paper's method and nothing else: filter, statistic, laws and policies.

Labels such as eq:Kalman1 are those of the paper's source. docs/architecture.md lists them all.
"""
