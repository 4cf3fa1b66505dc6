"""Simulated scenarios other than the paper's, in which every rule's true value is known."""

from benchmarks.scenarios.family import EFFECTS, FAMILIES, NULLS, STRAINS
from benchmarks.scenarios.scenario import Scenario

__all__ = ["EFFECTS", "FAMILIES", "NULLS", "STRAINS", "Scenario"]
