"""From a solution back to the tables of a result."""
