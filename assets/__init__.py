"""The daily timeline as Dagster assets. Each loads, calls one function, stores, and reports metadata."""
