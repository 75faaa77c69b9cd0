"""The auction on its production path: highspy on sparse arrays, with the curves kept outside the LP."""
