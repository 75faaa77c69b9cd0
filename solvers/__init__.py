"""The algorithms. They take frames and return frames, and touch no file."""

from market import moved  # noqa: F401  keeps the import paths of earlier releases
