"""The search over selections of blocks and complex orders."""
