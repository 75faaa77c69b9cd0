"""Positions and scheduled exchanges of zones, scheduling areas and hubs, for auctions and continuous trading."""
