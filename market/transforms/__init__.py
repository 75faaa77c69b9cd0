"""Functions from a session to a session."""
