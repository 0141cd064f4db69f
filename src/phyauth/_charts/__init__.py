"""Charts of packets and their tests, from plain columns."""
