"""Tools for compiled code, which know nothing of the market: numba's settings, and a solver of small programs."""
