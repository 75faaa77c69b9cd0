"""The pages that an analyst moves between: the index, ranges of days, and what a change does."""
