"""The store: immutable bundles of Parquet tables, queried through DuckDB."""

from market import moved  # noqa: F401  keeps the import paths of earlier releases
