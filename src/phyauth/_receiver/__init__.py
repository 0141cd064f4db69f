"""From a live radio to the broker: `ports` → `esp32` or `nexmon` → `clock` → `outbox` → `publisher`.

`session` runs the loop. Nothing is imported here, because each source needs another extra.
"""
