"""Does treatment work, and for whom: average effects, their moderators, several arms and censored times."""

from mstp.effects.contrast import effect
from mstp.effects.moderators import moderation

__all__ = ["effect", "moderation"]
