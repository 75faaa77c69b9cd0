"""What one party may ask of the service."""

MOST_BYTES, MOST_EVENTS = 1_000_000, 1_000  # in a request
RATE = 20_000  # events a second
READING_COST = 200  # what any other request counts as, in events
MOST_STREAMS = 16
