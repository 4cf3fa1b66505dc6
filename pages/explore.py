"""What would the rule do for this patient, on this day, and what if I changed it?"""

from collections.abc import Callable
from functools import partial

from mstp_app.pipeline.labels import Labels
from mstp_app.trials.prepare import is_by_stage
from mstp_app.ui import explore_tabs
from mstp_app.ui.answer import finished_run
from mstp_app.ui.frame import show
from mstp_app.ui.parts import tabs
from mstp_app.ui.workspace import Run, Workspace

SECTIONS = {
    "One state": explore_tabs.one_state,
    "Decision map": explore_tabs.decision_map,
    "Replay": explore_tabs.replay,
    "Edit the rule": explore_tabs.edit,
}


def body(work: Workspace) -> None:
    if (run := finished_run(work)) is None:
        return
    card, labels = run.analysis.card, run.analysis.labels(work.units)

    def fitted_rule(draw: Callable[[Workspace, Run, Labels], None]) -> None:
        explore_tabs.about_the_fitted_rule(run, labels)
        draw(work, run, labels)

    sections = {title: partial(fitted_rule, draw) for title, draw in SECTIONS.items()}
    if is_by_stage(card):  # A state with a value for every stage's features is no moment that anyone was in.
        del sections["One state"], sections["Decision map"]
    if run.analysis.instruction is not None:
        sections = {"Try your own rule": partial(explore_tabs.own_rule, work, run, labels), **sections}
    if card.origin["demo"] and card.randomised:
        sections["Closed loop"] = partial(fitted_rule, explore_tabs.closed_loop)
    tabs("explore-tabs", sections)


show("explore", body)
