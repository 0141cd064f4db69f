"""Tell forged sensor packets from genuine ones at the physical layer."""
