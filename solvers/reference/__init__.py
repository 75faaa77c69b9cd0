"""The reference formulation: the auction's rules in Pyomo, written to be read. Exact, but for small sessions only."""
