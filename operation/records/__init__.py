"""What a run must hold to: when files arrived, which trades are firm, and what each result started from."""
