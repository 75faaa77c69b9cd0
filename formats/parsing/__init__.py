"""From a file as people save it to a typed table, with a fault for each cell that cannot be read."""
