"""Whether a rule beats logged practice, and whether that answer may be trusted."""
