"""A session as a mathematical program, one module for each family of orders or constraints."""
