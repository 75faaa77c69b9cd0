"""Dagster's definitions, jobs, schedules and sensors, and runs of many days."""

from market import moved  # noqa: F401  keeps the import paths of earlier releases
