"""The validator. It works from the input and result tables alone, and shares no code with the search."""
