"""The ways of finding episodes in a log. To add one, subclass `Design`, list it below, and let
`EpisodeSettings` accept its name."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from data_prep.episodes.designs.base import Design
from data_prep.episodes.designs.blocks import Blocks
from data_prep.episodes.designs.moments import Moments

DESIGNS: Mapping[str, Design] = MappingProxyType({"blocks": Blocks(), "moments": Moments()})
