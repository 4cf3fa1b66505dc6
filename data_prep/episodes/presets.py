"""The questions that can be asked of a log, each as ready settings."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from data_prep.episodes.catalogue import ADJUSTERS
from data_prep.episodes.settings import PAPER_FEATURES, EpisodeSettings
from data_prep.errors import DataError

PRESETS: Mapping[str, EpisodeSettings] = MappingProxyType(
    {
        "paper": EpisodeSettings(
            stage_minutes=5,
            n_stages=12,
            block_start_minutes=5,
            action_in_state_row=True,
            follow_up_minutes=0,
            features=PAPER_FEATURES,
            gap_fill="interpolate",
            max_gap_minutes=30,
        ),
        "hourly": EpisodeSettings(),
        "correction": EpisodeSettings(
            design="moments",
            stage_minutes=15,
            n_stages=6,
            count_automatic_boluses=False,
            announce_minutes=25,
            features=(
                *("glucose", "glucose_trend", "insulin_on_board", "carbs_on_board"),
                *("time_of_day_sin", "time_of_day_cos"),
            ),
            adjusters=tuple(ADJUSTERS),
        ),
    }
)
QUESTIONS: Mapping[str, str] = MappingProxyType(
    {
        "correction": "When should a high be corrected?",
        "hourly": "Should a bolus be given this hour?",
        "paper": "Should a bolus be given now?",
    }
)


def resolve_settings(settings: EpisodeSettings | str) -> EpisodeSettings:
    """Settings as given, or those of the named preset."""
    if isinstance(settings, EpisodeSettings):
        return settings
    if not isinstance(settings, str) or settings not in PRESETS:
        raise DataError(f"settings must be an EpisodeSettings or a preset ({', '.join(PRESETS)}); got {settings!r}.")
    return PRESETS[settings]


def nearest_preset(settings: EpisodeSettings) -> str:
    """The preset whose question some settings ask: of those with their design, the one that differs least."""
    values = settings.to_dict()

    def distance(name: str) -> tuple[bool, int]:
        preset = PRESETS[name].to_dict()
        return preset["design"] != settings.design, sum(preset[key] != value for key, value in values.items())

    return min(QUESTIONS, key=distance)
