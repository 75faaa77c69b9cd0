"""Data contracts: pandera on every table and across tables, Great Expectations on the day as a whole."""
