"""One JSON object for each packet: our own, LoRaWAN uplinks, and flat rows."""
