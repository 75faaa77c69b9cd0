"""The store: immutable bundles of Parquet tables, queried through DuckDB."""
