"""Thresholds: the paper's three approximations beside the exact law, and the policies that use them."""
