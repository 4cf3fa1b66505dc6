"""Ties a Streamlit session to its browser tab, so that a reload finds the workspace again.

The browser holds two random tokens and no data: a cookie that ends with the browser, and an entry in the tab's own
storage. Neither is part of the address.
"""

from __future__ import annotations

import gc
import hashlib
import re
import threading
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from mstp_app.ui.keeper import Keeper, Ticket, new_token

if TYPE_CHECKING:
    from mstp_app.ui.workspace import Workspace

_COOKIE = "mstp_browser"
# How proxies name the signed-in user. A name only ever narrows what the tokens open, so a false one gains nothing.
_USER_HEADER = re.compile(
    r"(^|-)(user|username|user-id|email|principal-name|principal-id|oidc-identity|user-login)$", re.IGNORECASE
)
_SCRIPT = """
export default function ({ data, setStateValue }) {
    if (data.ask) {
        setStateValue("answer", { to: data.ask, held: sessionStorage.getItem("mstp_tab") ?? "" });
        return;
    }
    sessionStorage.setItem("mstp_tab", data.tab);
    document.cookie = `${data.cookie}; path=/; SameSite=Strict${location.protocol === "https:" ? "; Secure" : ""}`;
    window.mstpTabs ??= Object.assign(new BroadcastChannel("mstp"), { onmessage: () => location.reload() });
    if (data.cleared && data.cleared !== window.mstpCleared) {
        window.mstpCleared = data.cleared;
        window.mstpTabs.postMessage("cleared");
    }
}
"""
_tab = st.components.v2.component("mstp_tab", js=_SCRIPT)


@dataclass(frozen=True)
class _Connection:
    server: runtime.Runtime
    session: str

    @property
    def open(self) -> bool:
        return self.server.is_active_session(self.session)

    def forget_uploads(self) -> None:
        self.server.uploaded_file_mgr.remove_session_files(self.session)


_KEEPER = Keeper.from_environment()
PROMISE = (
    f"Kept in the server's memory only, until {_KEEPER.minutes:g} minutes after this tab closes. Closed tabs share "
    f"{_KEEPER.megabytes:,g} MB; the oldest go first."
)


def in_browser() -> bool:
    """False when a page is run by a test or a script."""
    return bool(st.context.headers)


def arrive() -> None:
    """Put the tab's earlier workspace, if it has one, into the session. Stops the page while the tab is asked."""
    if not in_browser():
        return
    state, user = st.session_state, _user()
    if "ticket" in state and state["ticket"].user != user:
        state.clear()
    if "ticket" not in state:
        cookie = st.context.cookies.get(_COOKIE, "")
        returning = re.fullmatch("[0-9a-f]{32}", cookie)
        ticket, work = Ticket(user, cookie if returning else new_token()), None
        if returning and _KEEPER.knows(user):
            ticket, work = _KEEPER.restore(ticket, _held_token())
        state["ticket"] = ticket
        if work is not None:
            state["workspace"] = work
            state.update(work.open_tabs)
    ticket = state["ticket"]
    _tell(tab=ticket.tab, cookie=f"{_COOKIE}={ticket.browser}", cleared=state.get("cleared", ""))


def keep(work: Workspace) -> None:
    context = get_script_run_ctx()
    if context is not None and "ticket" in st.session_state:
        _start_sweeping()
        _KEEPER.keep(st.session_state["ticket"], work, _Connection(runtime.get_instance(), context.session_id))


def clear() -> None:
    """Wipe this browser's data, in its other tabs too."""
    state = st.session_state
    if "workspace" in state:
        state["workspace"].clear()
    if "ticket" in state:
        _KEEPER.clear(state["ticket"])
    for key in set(state) - {"ticket", "workspace"}:
        del state[key]
    state["cleared"] = new_token()
    gc.collect()
    st.toast("Your data, settings and results were removed from the server.", icon=":material/check:")


def _held_token() -> str:
    # A page that reconnects repeats its last answer, so each question has a name of its own.
    question = st.session_state.setdefault("question", new_token())
    answer = (st.session_state.get("tab") or {}).get("answer")
    if not isinstance(answer, dict) or answer.get("to") != question:
        _tell(ask=question)
        st.stop()
    return str(answer.get("held"))


def _tell(**data: str) -> None:
    _tab(key="tab", data=data, on_answer_change=lambda: None)


def _user() -> str:
    """A digest of whatever names the signed-in user, leaving out what changes when their sign-in is renewed."""
    claims = st.user.to_dict()
    names = [(key, str(claims[key])) for key in claims if "sub" not in claims or key in ("sub", "iss")]
    names += [(key, value) for key, value in st.context.headers.items() if _USER_HEADER.search(key)]
    scheme, _, secret = st.context.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic" or not names:
        names.append((scheme, secret))
    return hashlib.sha256(repr(sorted(names)).encode()).hexdigest()


@cache
def _start_sweeping() -> None:
    threading.Thread(target=_KEEPER.sweep_forever, name="mstp-keeper", daemon=True).start()
