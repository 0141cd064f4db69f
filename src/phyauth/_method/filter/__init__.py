"""The Kalman filter. The process and the channel use the same code. Start at `bank.py`."""
