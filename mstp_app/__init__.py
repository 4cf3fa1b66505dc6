"""What people touch: session state, background jobs, figures, the report and the command line."""
