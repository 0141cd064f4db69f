"""Captures of Wi-Fi channel state information (CSI), one module a tool."""
