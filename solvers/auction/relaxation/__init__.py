"""The auction with its yes-or-no decisions relaxed."""
