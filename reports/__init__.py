"""What people read, made from tables."""
