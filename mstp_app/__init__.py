"""What people touch: session state, background jobs, figures, the report and the command line."""

DISCLAIMER = "For research and teaching. Not for dosing or treatment decisions."
