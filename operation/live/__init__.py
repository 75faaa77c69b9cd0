"""What the live service takes from the store, and what it leaves there."""
