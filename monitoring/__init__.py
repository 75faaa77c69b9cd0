"""Many days: the indicators over the regulation's sets, their verdicts, and usage."""
