"""Simulated worlds away from the paper's scenarios, in which every rule's true value is known."""

from benchmarks.worlds.family import EFFECTS, NULLS, STRAINS, WORLDS
from benchmarks.worlds.world import World

__all__ = ["EFFECTS", "NULLS", "STRAINS", "WORLDS", "World"]
