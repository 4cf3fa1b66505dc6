"""The glucose review: each person's metrics over a period, laid out for reading."""
