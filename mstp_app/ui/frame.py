"""The set-up that every page shares: title, trail, unit switch, progress and error messages."""

from __future__ import annotations

import logging
from collections.abc import Callable

import streamlit as st

from mstp_app.analysis.labels import DISCLAIMER
from mstp_app.errors import USER_ERRORS
from mstp_app.ui.jobs import UNEXPECTED, Job, Jobs
from mstp_app.ui.parts import bound, plain, workspace
from mstp_app.ui.workspace import Workspace

PAGES = {
    "start": ("Start", "home"),
    "data": ("Data", "upload_file"),
    "review": ("Glucose review", "monitoring"),
    "episodes": ("Episodes", "view_timeline"),
    "fit": ("Fit", "tune"),
    "results": ("Results", "fact_check"),
    "explore": ("Explore policy", "explore"),
    "learn": ("Learn", "school"),
}
"""Title and icon, by the name of the script in pages/."""

_DONE, _STALE, _BUSY = ":green[✓ done]", ":orange[↻ out of date]", ":blue[… running]"
_COMPACT = """<style>
[data-testid="stMainBlockContainer"] { padding: 2.2rem 2.5rem 2rem; max-width: 1700px; }
[data-testid="stHeader"] { background: transparent; pointer-events: none; }
[data-testid="stHeader"] button { pointer-events: auto; }
[data-testid="stSidebarHeader"] { height: 2rem; margin-bottom: 0; }
[data-testid="stSidebarUserContent"] { padding-bottom: 1rem; }
@media (min-width: 1800px) { html { font-size: 19px !important; } }
</style>"""


def show(name: str, body: Callable[[Workspace], None]) -> None:
    """Draw a page. A deep link to a cold server runs the page's script alone, so this is all it may rely on."""
    title = PAGES[name][0]
    st.set_page_config(f"{title} · MSTP dashboard", layout="wide", initial_sidebar_state=280)
    st.html(_COMPACT)
    st.session_state["arriving"] = st.session_state.get("page-drawn") != name
    work = workspace()
    _watch_connection(work.jobs, id(work))
    work.jobs.collect()
    _sidebar(work)
    with st.container(horizontal=True, vertical_alignment="bottom", horizontal_alignment="distribute"):
        st.title("When should a treatment be given?" if name == "start" else title, anchor=False, width="content")
        st.caption(DISCLAIMER, width="content")
    if work.refusal:
        st.error(plain(work.refusal), icon=":material/error:")
        work.refusal = ""
    try:
        body(work)
    except USER_ERRORS as error:
        st.error(plain(error), icon=":material/error:")
    except Exception as error:
        logging.getLogger(__name__).exception("The %s page failed", title)
        st.error(UNEXPECTED.format(type(error).__name__), icon=":material/error:")
    with st.sidebar:
        if others := [kind for kind in work.jobs.running if (name, kind) != ("results", "analysis")]:
            progress(work.jobs, others)
        for _, why in work.jobs.ended.values():
            st.caption(plain(why))
    st.session_state["page-drawn"] = name


@st.fragment(run_every=0.6)
def progress(jobs: Jobs, kinds: list[str]) -> None:
    """Bars with Cancel buttons. The whole page is drawn again when one of the jobs ends."""
    for kind in kinds:
        job = jobs.running.get(kind)
        if job is None or job.future.done():
            st.rerun()
        with st.container(border=True):
            st.progress(job.share, _status(job))
            st.button("Cancel", key=f"cancel-{kind}", on_click=jobs.cancel, args=(kind, "cancelled."))


@st.cache_resource(
    scope="session", show_spinner=False, on_release=lambda jobs: jobs.cancel_all("cancelled when the page closed.")
)
def _watch_connection(_jobs: Jobs, owner: int) -> Jobs:
    """Streamlit releases a session's resources when its browser goes away, which ends its jobs."""
    return _jobs


def _status(job: Job) -> str:
    left = job.seconds_left
    remaining = (
        ""
        if left is None
        else f", about {left / 60:.0f} min left"
        if left > 90
        else f", about {max(left, 1):.0f} s left"
    )
    return f"**{job.title}**  \n{job.step}{remaining}"


def _trail(work: Workspace) -> dict[str, str]:
    run, trail = work.run, {}
    if work.has_data:
        trail["data"] = _DONE
    if work.recall("dataset", work.data_key) is not None or work.recall("episodes", work.data_key) is not None:
        trail["episodes"] = _DONE
    if run is not None:
        trail |= dict.fromkeys(("fit", "results"), _STALE if work.out_of_date else _DONE)
    if "analysis" in work.jobs.running:
        trail |= {"fit": _BUSY}
    return trail


def _sidebar(work: Workspace) -> None:
    trail = _trail(work)
    with st.sidebar:
        st.markdown("**MSTP dashboard**")
        with st.container(gap="xsmall"):
            for name, (title, icon) in PAGES.items():
                label = f"{title} &nbsp;:small[{trail[name]}]" if name in trail else title
                st.page_link(f"pages/{name}.py", label=label, icon=f":material/{icon}:", width="stretch")
        if work.source is None or work.cohort is not None or work.dataset().card.diabetes:
            bound(st.toggle, "Show mmol/L", "mmol", work.units.mmol, work.choose_units)
