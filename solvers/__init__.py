"""The algorithms. They take frames and return frames, and touch no file."""
