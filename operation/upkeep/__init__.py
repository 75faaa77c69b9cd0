"""What an operator does to a store: check it, repair it, and withdraw from it."""
