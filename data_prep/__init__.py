"""Files to a tidy 5-minute log per person, and on to an episode table."""
