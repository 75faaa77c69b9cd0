"""The audit's walk through the day, compiled. It shares numba's settings and a general solver with the matching."""
