"""The daily timeline as Dagster assets. Each loads, calls one function, stores, and reports metadata."""

from market import moved  # noqa: F401  keeps the import paths of earlier releases
