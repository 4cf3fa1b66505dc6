"""From the 5-minute log to a table of states, actions and rewards."""
