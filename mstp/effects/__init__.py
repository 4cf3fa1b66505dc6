"""Does treatment work, and for whom: its average effect and the features that change it."""

from mstp.effects.average import effect
from mstp.effects.moderators import moderation

__all__ = ["effect", "moderation"]
