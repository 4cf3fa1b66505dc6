"""The Streamlit side: one session's state, its background jobs, and the parts that pages are built from."""
