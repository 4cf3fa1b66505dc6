"""Runs an analysis: from what was loaded, through episodes, to a rule and its verdict."""
