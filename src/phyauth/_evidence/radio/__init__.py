"""What CSI and RSSI share: a link is a slow home and a fast track, with laws for it and for strangers."""
