"""What is this, and can I see a result now?"""

import streamlit as st

from mstp_app.analysis import open_analysis
from mstp_app.analysis.dataset import warm_demo
from mstp_app.ui.frame import show
from mstp_app.ui.workspace import Workspace

STEPS = (
    ("1. Data", "Load glucose and insulin logs, or a trial's table. Every repair is counted and shown."),
    ("2. Episodes", "Logs become short runs of decisions, each with a state, an action and a reward."),
    ("3. Fit", "The few features that matter are selected, and each gets a confidence interval."),
    ("4. Results", "The rule is tested on people it has not seen, and a verdict says how far to trust it."),
)


def body(work: Workspace) -> None:
    st.markdown("##### Learn a short rule from logged decisions, and find out honestly whether it beats what was done.")
    demo, own, saved = (column.container(border=True, height="stretch") for column in st.columns(3))
    with demo:
        st.subheader("See a result now", anchor=False)
        st.markdown("Twelve simulated people with type 1 diabetes. Each hour, chance decided on a correction bolus.")
        if st.button("Run the demo", type="primary", icon=":material/play_arrow:"):
            with st.spinner("Simulating the trial"):
                work.run_demo()
            st.switch_page("pages/results.py")
    with own:
        st.subheader("Use your own data", anchor=False)
        st.markdown("Device exports, study files or any table. They stay on the computer that serves this page.")
        if st.button("Load files", icon=":material/upload_file:"):
            st.switch_page("pages/data.py")
    with saved:
        st.subheader("Reopen an analysis", anchor=False)
        if file := st.file_uploader("A saved .mstp file"):
            work.reopen(open_analysis((file.name, file.getvalue())))
            st.switch_page("pages/results.py")
    st.subheader("How it works", anchor=False)
    for column, (title, text) in zip(st.columns(len(STEPS)), STEPS, strict=True):
        column.markdown(f"**{title}**  \n{text}")
    st.subheader("Four possible verdicts", anchor=False)
    verdicts = (
        ":green-badge[Supported]  \nThe rule clearly does better, and every check passed.",
        ":blue-badge[Inconclusive]  \nThe gain could be zero, or it comes with more harm.",
        ":red-badge[Worse]  \nLogged practice clearly does better.",
        ":orange-badge[Unreliable]  \nThese data cannot tell, so no gain is claimed.",
    )
    for column, text in zip(st.columns(len(verdicts)), verdicts, strict=True):
        column.markdown(text)
    warm_demo()


show("start", body)
