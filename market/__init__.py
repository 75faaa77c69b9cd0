"""The vocabulary that every other package shares: calendar, tables, sessions, results and settings."""

from market import moved  # noqa: F401  keeps the import paths of earlier releases
