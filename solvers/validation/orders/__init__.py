"""The rules of each product, and the ties between orders."""
