"""The matching loop, compiled by numba. It allocates nothing, and works on the arrays of `layout`."""
