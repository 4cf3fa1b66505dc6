"""The dashboard's router. Run it with `streamlit run app.py`."""

import streamlit as st

from mstp_app.ui.frame import PAGES


def home() -> None:
    # Start keeps an address of its own, which a cold server also gives it.
    st.switch_page("pages/start.py")


pages = [st.Page(f"pages/{name}.py", title=title) for name, (title, _) in PAGES.items()]
st.navigation([st.Page(home, title="MSTP dashboard", default=True), *pages], position="hidden").run()
