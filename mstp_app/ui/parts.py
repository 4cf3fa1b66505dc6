"""Small pieces that every page uses. Text from the user's files goes through `plain` or a table, never as it is."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import streamlit as st

from mstp_app.ui.jobs import explain
from mstp_app.ui.warming import wait_for_imports

# Start is drawn before these are imported.
if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

    from mstp_app.ui.workspace import Workspace
    from mstp_app.wording.numbers import Figure

# The toolbar's share button would send a chart to Plotly's cloud.
_CHART_OPTIONS = {"displayModeBar": False}
# Screen readers get labels with their backslashes, so only what Markdown or Streamlit would act on is escaped.
_MARKUP = re.compile(r"[\\`*_\[\]<>#|~$:&@]|^[-+=]|(?<=-)-|(?<=\d)[.)](?= |$)|(?<=material)/|(?<=www)\.")


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        wait_for_imports()
        from mstp_app.ui.workspace import Workspace

        st.session_state["workspace"] = Workspace()
    return st.session_state["workspace"]


def plain(text: object) -> str:
    """Text that Markdown shows letter for letter."""
    return _MARKUP.sub(r"\\\g<0>", " ".join(str(text).split()))


def bullets(lines: Iterable[str]) -> None:
    st.markdown("\n".join(f"- {plain(line)}" for line in lines))


def chart(figure: go.Figure, key: str) -> None:
    st.plotly_chart(figure, key=f"chart-{key}", config=_CHART_OPTIONS)


def grid(table: pd.DataFrame, **options: Any) -> None:
    """A sortable table, which shows its cells as plain text."""
    st.dataframe(table, hide_index=True, **options)


def small_table(table: pd.DataFrame) -> None:
    """A short table whose text wraps."""
    st.table(table.map(plain).rename(columns=plain), hide_index=True, border="horizontal")


def headline_figures(figures: Sequence[Figure]) -> None:
    for at in range(0, len(figures), 4):
        for column, figure in zip(st.columns(min(max(len(figures), 3), 4)), figures[at : at + 4], strict=False):
            column.metric(
                plain(figure.label), plain(figure.value), plain(figure.interval), "off", delta_arrow="off", border=True
            )


def tabs(key: str, sections: Mapping[str, Callable[[], None]]) -> None:
    """Tabs that draw only the one that is open."""
    for tab, (title, draw) in zip(st.tabs(list(sections), key=key, on_change="rerun"), sections.items(), strict=True):
        if tab.open:
            workspace().open_tabs[key] = title
            with tab:
                draw()


def guarded(action: Callable[..., object], *arguments: Any, **named: Any) -> Callable[[], None]:
    """A callback whose refusal is shown at the top of the page."""

    def callback() -> None:
        try:
            action(*arguments, **named)
        except Exception as error:
            workspace().refusal = explain(error)

    return callback


def bound(
    widget: Callable[..., Any], label: str, key: str, value: Any, store: Callable[[Any], object], **options: Any
) -> None:
    """A widget that shows `value` from the workspace and passes each change to `store`.

    The workspace is the one home of every setting, so presets, remedies and reopened files move the widgets too.
    """
    # On arrival the browser makes the widget afresh, at its default, even if the last page had one with this key.
    if key not in st.session_state or st.session_state[key] != value or st.session_state.get("arriving"):
        st.session_state[key] = value
    widget(label, key=key, on_change=guarded(lambda: store(st.session_state[key])), **options)


def kept(widget: Callable[..., Any], label: str, key: str, default: Any, **options: Any) -> Any:
    """A widget for what is on view, such as a person or a day. Its value outlasts page changes and reloads.

    The value is `workspace().view[key]`. It returns to `default` with new data, or when it is no longer an option.
    """
    view = workspace().view
    value = view.get(key, default)
    if "options" in options and value is not None:
        chosen = value if isinstance(default, list | tuple) and default not in options["options"] else [value]
        value = value if all(one in options["options"] for one in chosen) else default
    bound(widget, label, key, value, lambda new: view.update({key: new}), **options)
    return value


def with_value(options: Sequence[Any], value: Any) -> list[Any]:
    """Slider stops that include the current value, wherever it came from. None stays first."""
    numbers = sorted({option for option in (*options, value) if option is not None})
    return [None, *numbers] if None in options else numbers


def needs(message: str, page: str, link: str) -> None:
    """Say what is missing, and link to where it is done."""
    st.info(message, icon=":material/info:")
    st.page_link(f"pages/{page}.py", label=link, icon=":material/arrow_forward:")
