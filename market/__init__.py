"""The vocabulary that every other package shares: calendar, tables, sessions, results and settings."""
