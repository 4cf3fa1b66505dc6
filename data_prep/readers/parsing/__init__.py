"""Bytes to tables, and cells to numbers and times: what every format shares."""
