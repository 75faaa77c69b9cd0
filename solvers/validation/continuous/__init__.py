"""The audit of a continuous session. It follows the events and the reported trades, and matches nothing itself."""
