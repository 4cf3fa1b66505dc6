"""Does treatment work, and for whom: average effects, their moderators, several arms and censored times."""

from mstp.effects.average import effect
from mstp.effects.moderators import moderation

__all__ = ["effect", "moderation"]
