"""The paper's Numerical Results, reproduced."""
