"""The capacity management module, compiled: how much can pass between two zones, at what toll, and over which lines."""
