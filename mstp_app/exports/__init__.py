"""What leaves the dashboard: the report, CSV tables and a script that repeats the analysis."""
