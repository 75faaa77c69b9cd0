"""One delivery day: intake, carry-over, solving with fallbacks, checking, publishing and alerts. See `steps`."""
