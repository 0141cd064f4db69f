"""What every reader and writer stands on: bytes, lines, clocks, notes and safe output."""
