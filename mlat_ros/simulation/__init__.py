"""Traffic, and what the stations hear of it."""
