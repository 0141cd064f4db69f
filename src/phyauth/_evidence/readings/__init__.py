"""The values that sensors report, and the process behind them."""
