"""The definition of every input and result table."""
