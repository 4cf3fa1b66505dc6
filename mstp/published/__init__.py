"""The paper's algorithms as written, and its single-stage comparator."""
