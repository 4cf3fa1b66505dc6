"""Episodes to policy, intervals, value and verdict."""
