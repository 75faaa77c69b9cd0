"""Downloads of what the publishers offer to everyone."""
