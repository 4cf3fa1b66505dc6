"""What passes between a Streamlit session and its browser tab: tokens that find the workspace again, and downloads.

The browser holds random tokens and no data, and none of them is part of the address. The browser's own token has two
halves. One is a cookie, so that it ends with the browser. The other is in local storage, which other apps on the same
host cannot read, although they are sent the cookie.
"""

from __future__ import annotations

import gc
import hashlib
import json
import re
import threading
from functools import cache, partial
from typing import TYPE_CHECKING

import streamlit as st

from mstp_app.ui.keeper import Connection, Keeper, Ticket, new_token

if TYPE_CHECKING:
    from mstp_app.ui.workspace import Workspace

# How proxies name the signed-in user. A name only ever narrows what the tokens open, so a false one gains nothing.
_USER_HEADER = re.compile(
    r"(^|-)(user|username|user-id|email|principal-name|principal-id|oidc-identity|user-login)$", re.IGNORECASE
)
_TAB_SCRIPT = """
const token = () => Array.from(crypto.getRandomValues(new Uint8Array(16)), n => n.toString(16).padStart(2, 0)).join("");
function tokens() {
    const cookie = document.cookie.match(/(?:^|; )mstp_browser=([0-9a-f]{32})/)?.[1] ?? token();
    const secure = location.protocol === "https:" ? "; Secure" : "";
    document.cookie = `mstp_browser=${cookie}; path=/; SameSite=Strict${secure}`;
    return { browser: cookie + (localStorage.mstp_browser ??= token()), held: sessionStorage.mstp_tab };
}
export default function ({ data, setStateValue }) {
    window.mstpTabs ??= Object.assign(new BroadcastChannel("mstp"), { onmessage: () => location.reload() });
    if (data.cleared && data.cleared !== window.mstpCleared) {
        window.mstpCleared = data.cleared;
        window.mstpTabs.postMessage("cleared");
    }
    const answer = { to: data.ask, narrow: innerWidth <= 1000 };
    try {
        data.ask ? Object.assign(answer, tokens()) : (sessionStorage.mstp_tab = data.tab);
    } catch {}  // A browser that refuses storage starts afresh at each reload.
    if (data.ask) setStateValue("answer", answer);
}
"""
_FILE_SCRIPT = """
export default function ({ data }) {
    const end = data.indexOf(10), { id, name, type } = JSON.parse(new TextDecoder().decode(data.subarray(0, end)));
    if ((window.mstpSaved ??= new Set()).has(id)) return;
    window.mstpSaved.add(id);
    const href = URL.createObjectURL(new Blob([data.subarray(end + 1)], { type }));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
}
"""
_tab = st.components.v2.component("mstp_tab", js=_TAB_SCRIPT)
_file = st.components.v2.component("mstp_file", js=_FILE_SCRIPT)

_KEEPER = Keeper.from_environment()
PROMISE = f"Your data are deleted within {_KEEPER.minutes:g} minutes of closing this tab."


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
        # A page that reconnects repeats its last answer, so each question has a name of its own.
        question, answer = state.setdefault("question", new_token()), (state.get("tab") or {}).get("answer")
        if not isinstance(answer, dict) or answer.get("to") != question:
            _tell(ask=question)
            st.stop()
        ticket = Ticket(user, str(answer.get("browser") or new_token()))
        state["ticket"], work = _KEEPER.restore(ticket, str(answer.get("held") or ""))
        state["narrow"] = bool(answer.get("narrow"))
        if work is not None:
            state.update(work.open_tabs, workspace=work)
    _tell(tab=state["ticket"].tab, cleared=state.get("cleared", ""))


def keep(work: Workspace) -> None:
    if "ticket" in st.session_state:
        _start_sweeping()
        _KEEPER.keep(st.session_state["ticket"], work, _connection())


def clear() -> None:
    """Wipe this browser's data, in its other tabs too."""
    state = st.session_state
    if "workspace" in state:
        state["workspace"].clear()
    if "ticket" in state:
        _KEEPER.clear(state["ticket"])
    for key in set(state) - {"ticket", "workspace", "narrow"}:
        del state[key]
    state.update(cleared=new_token(), notice="Your data, settings and results have been deleted.")
    gc.collect()


def send_file(content: bytes | str, name: str, mime: str) -> None:
    """Have the tab save a file. It travels over the tab's own connection, so the server has no address for it."""
    if in_browser():
        token = new_token()
        header = json.dumps({"id": token, "name": name, "type": mime}) + "\n"
        _file(
            key=f"sent-file-{token}", data=header.encode() + (content.encode() if isinstance(content, str) else content)
        )


def _tell(**data: str) -> None:
    _tab(key="tab", data=data, on_answer_change=lambda: None)


def _connection() -> Connection:
    """Streamlit has no public way to ask whether a tab is still there, or to delete its uploads."""
    try:
        from streamlit.runtime import get_instance, scriptrunner

        server = get_instance()
        session = scriptrunner.get_script_run_ctx().session_id  # type: ignore[union-attr]
        remove_uploads = server.uploaded_file_mgr.remove_session_files
        return Connection(partial(server.is_active_session, session), partial(remove_uploads, session))
    except (ImportError, AttributeError):
        st.error(
            f"With Streamlit {st.__version__}, the dashboard cannot delete your data after the tab closes, so it has "
            'stopped. Upgrade the dashboard, or run `pip install "streamlit==1.68.*"`.'
        )
        st.stop()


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
