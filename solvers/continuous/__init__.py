"""Continuous trading: the shared order book and the capacity management module."""
