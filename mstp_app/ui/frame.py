"""The set-up that every page shares: title, sidebar, progress, errors, confirmations and downloads.

Start is drawn before pandas and the estimators are imported, so this module must not import them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import streamlit as st

from mstp_app.ui import session, warming
from mstp_app.ui.jobs import Job, Jobs, explain
from mstp_app.ui.parts import bound, guarded, plain, workspace

if TYPE_CHECKING:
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
_NEXT_CLICK_SECONDS = 2.0
_STYLE = f"<style>{Path(__file__).with_suffix('.css').read_text(encoding='utf-8')}</style>"


def show(name: str, body: Callable[[Workspace], None]) -> None:
    """Draw a page. A deep link to a cold server runs the page's script alone, so this is all it may rely on."""
    with warming.foreground(_NEXT_CLICK_SECONDS), _frame(name, PAGES[name][0], workspace):
        body(workspace())


def welcome(heading: str, body: Callable[[], None]) -> None:
    """Draw Start, which needs no workspace until a button is pressed, and get ready for that meanwhile."""
    with warming.foreground(), _frame("start", heading, lambda: st.session_state.get("workspace")):
        body()
    if session.in_browser():
        warming.warm_up(_prepare_demos)


def live(part: Callable[..., None]) -> Callable[..., None]:
    """A part of a page that is drawn alone when one of its own controls moves."""

    @st.fragment
    @wraps(part)
    def fragment(*arguments: Any, **named: Any) -> None:
        with warming.foreground(_NEXT_CLICK_SECONDS), _messages():
            part(*arguments, **named)

    return fragment


@live
def download(label: str, data: bytes | str | Callable[[], bytes | str], name: str, mime: str, **options: Any) -> None:
    """Use this in place of `st.download_button`, which leaves the file at an address that any browser can fetch."""
    if st.button(label, **{"icon": ":material/download:", **options}):
        session.send_file(data() if callable(data) else data, name, mime)


def replace_data(new: str, action: Callable[[], object], page: str | None = None) -> None:
    """Run `action`, which loads `new`, then go to `page` or draw this one again. Asks first if work would be lost.

    Call it from the page's script, as in `if st.button(...)`, since a callback cannot open a dialog.
    """

    def go() -> None:
        with st.spinner(f"Loading {new}"):
            guarded(action)()
        if page is not None and not workspace().refusal:
            st.switch_page(f"pages/{page}.py")
        st.rerun()

    if "workspace" not in st.session_state or not workspace().has_own_work:
        go()
    loss = f"Loading {new} replaces the data that you loaded earlier. Results that you have not saved will be lost."
    _confirm("Replace your data?", loss, "Yes, replace", go)


def _confirm(question: str, consequence: str, yes: str, action: Callable[[], object]) -> None:
    @st.dialog(question, on_dismiss="rerun")
    def ask() -> None:
        st.markdown(consequence)
        with st.container(horizontal=True):
            agreed, declined = st.button(yes, type="primary"), st.button("Cancel", key="decline")
        if agreed:
            action()
        if agreed or declined:
            st.rerun()

    ask()


def _prepare_demos() -> None:
    from mstp_app.figures import style
    from mstp_app.ui.demos import DEMOS

    # Plotly loads its schema with the first figure.
    style.blank().add_scatter().to_json()
    for demo in DEMOS.values():
        demo.start().exception()


@contextmanager
def _messages() -> Iterator[None]:
    """Shows an error in place of whatever it cut short."""
    try:
        yield
    except Exception as error:
        st.error(plain(explain(error)), icon=":material/error:")


@st.fragment(run_every=0.3)
def progress(jobs: Jobs, kinds: list[str]) -> None:
    """Bars with Cancel buttons. The whole page is drawn again when one of the jobs ends."""
    for kind in kinds:
        job = jobs.running.get(kind)
        if job is None or job.future.done():
            st.rerun()
        with st.container(border=True):
            st.progress(job.share, _status(job))
            st.button("Cancel", key=f"cancel-{kind}", on_click=jobs.cancel, args=(kind, "cancelled."))


@contextmanager
def _frame(name: str, heading: str, find: Callable[[], Workspace | None]) -> Iterator[None]:
    st.html(_STYLE)
    session.arrive()
    sidebar: Any = "collapsed" if st.session_state.get("narrow") else 280
    st.set_page_config(f"{PAGES[name][0]} · MSTP dashboard", layout="wide", initial_sidebar_state=sidebar)
    if notice := st.session_state.pop("notice", ""):
        st.toast(notice, icon=":material/check:")
    st.session_state["arriving"] = st.session_state.get("page-drawn") != name
    if (work := find()) is not None:
        session.keep(work)
        work.jobs.collect()
        work.open_tabs.clear()
    busy = _sidebar(work)
    with st.container(horizontal=True, vertical_alignment="bottom", horizontal_alignment="distribute"):
        st.title(heading, anchor=False, width="content")
        st.caption("For research and teaching. Not for dosing.", width="content")
    if work is not None and work.refusal:
        st.error(plain(work.refusal), icon=":material/error:")
        work.refusal = ""
    with _messages():
        yield
    if work is not None:
        with busy:
            _jobs(name, work.jobs)
    st.session_state["page-drawn"] = name


def _jobs(page: str, jobs: Jobs) -> None:
    if others := [kind for kind in jobs.running if kind != "value" and (page, kind) != ("results", "analysis")]:
        progress(jobs, others)
    for _, why in jobs.ended.values():
        st.caption(plain(why))


def _status(job: Job) -> str:
    status, left = f"**{job.title}**  \n{job.step}", job.seconds_left
    if left is None:
        return status
    return f"{status}, about {left / 60:.0f} min left" if left > 90 else f"{status}, about {max(left, 1):.0f} s left"


def _trail(work: Workspace) -> dict[str, str]:
    run, trail = work.run, {}
    if work.has_data:
        trail["data"] = _DONE
    if work.has_episodes:
        trail["episodes"] = _DONE
    if run is not None:
        trail |= dict.fromkeys(("fit", "results"), _STALE if work.out_of_date else _DONE)
    if "analysis" in work.jobs.running:
        trail |= {"fit": _BUSY}
    return trail


def _sidebar(work: Workspace | None) -> Any:
    """Draws the sidebar, and returns the place in it for jobs, which the page may yet start."""
    trail = {} if work is None else _trail(work)
    with st.sidebar:
        st.markdown("**MSTP dashboard**")
        with st.container(gap="xsmall"):
            for name, (title, icon) in PAGES.items():
                label = f"{title} &nbsp;:small[{trail[name]}]" if name in trail else title
                st.page_link(f"pages/{name}.py", label=label, icon=f":material/{icon}:", width="stretch")
        if work is None or work.shows_glucose:
            mmol = work is not None and work.units.mmol
            bound(st.toggle, "Show mmol/L", "mmol", mmol, lambda on: workspace().choose_units(on))
        busy = st.container()
        clear = st.button("Clear my data", icon=":material/delete:")
        st.caption(session.PROMISE)
    if clear:
        loss = "This deletes your uploads, settings and results in every tab of this browser. It cannot be undone."
        _confirm(
            "Delete your data?", f"{loss} Files on your own computer are not touched.", "Yes, delete", session.clear
        )
    return busy
