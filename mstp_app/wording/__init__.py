"""Puts results into words and small tables, for the pages, the report and the commands. Nothing here is escaped."""
