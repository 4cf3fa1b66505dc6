"""The dashboard's router. Run it with `streamlit run app.py`."""

import streamlit as st

from mstp_app.ui.frame import PAGES
from mstp_app.ui.warming import wait_for_imports


def home() -> None:
    # Start keeps an address of its own, which a cold server also gives it.
    st.switch_page("pages/start.py")


pages = [st.Page(f"pages/{name}.py", title=title) for name, (title, _) in PAGES.items()]
page = st.navigation([st.Page(home, title="MSTP dashboard", default=True), *pages], position="hidden")
if page.url_path not in ("", "start"):
    wait_for_imports()
page.run()
