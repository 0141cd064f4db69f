"""Raw channel state information from a Wi-Fi radio."""
