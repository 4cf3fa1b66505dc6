"""What the readers of several vendors share."""
