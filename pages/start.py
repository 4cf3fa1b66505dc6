"""What is this, and can I see a result now?"""

import streamlit as st

from mstp_app.ui.frame import welcome
from mstp_app.ui.parts import workspace

DEMOS = {
    "trial": (
        "A trial: who gains from a correction?",
        "Simulated people with type 1 diabetes. Each hour, chance decided whether they took a small correction bolus.",
        "Run the demo",
    ),
    "everyday": (
        "Everyday logs: when should a high be corrected?",
        "Simulated people who correct by habit, often late or not at all, as in a clinic's pump and sensor downloads.",
        "Run the everyday demo",
    ),
}
STEPS = (
    ("1. Data", "Load glucose and insulin logs, or a trial's table. Every repair is counted and shown."),
    ("2. Episodes", "Choose the question. The logs give the moments at which it came up, and what followed."),
    ("3. Fit", "The few things that matter to the decision are picked out, and become a short rule."),
    ("4. Results", "The rule is tested on people it has not seen, and a verdict says how far to trust it."),
)
VERDICTS = (
    ":green-badge[Supported]  \nThe rule clearly does better, and every check passed.",
    ":blue-badge[Inconclusive]  \nThe gain could be zero, it comes with more harm, or there is too little to check.",
    ":red-badge[Worse]  \nLogged practice clearly does better.",
    ":orange-badge[Unreliable]  \nThese data cannot tell, so no gain is claimed.",
)


def demos() -> None:
    for column, (design, (question, data, button)) in zip(st.columns(len(DEMOS)), DEMOS.items(), strict=True):
        with column.container(border=True, height="stretch"):
            st.subheader(question, anchor=False)
            st.markdown(data)
            if st.button(button, type="primary", icon=":material/play_arrow:"):
                with st.spinner("Simulating the people"):
                    workspace().run_demo(design)
                st.switch_page("pages/results.py")


def own_data() -> None:
    own, saved = (column.container(border=True, height="stretch") for column in st.columns(2))
    with own:
        st.subheader("Use your own data", anchor=False)
        st.markdown("Device exports, study files or any table. They stay on the computer that serves this page.")
        if st.button("Load files", icon=":material/upload_file:"):
            st.switch_page("pages/data.py")
    with saved:
        st.subheader("Reopen an analysis", anchor=False)
        if file := st.file_uploader("A saved .mstp file"):
            workspace().open_saved(file.name, file.getvalue())
            st.switch_page("pages/results.py")


def body() -> None:
    st.markdown("##### Learn a short rule from logged decisions, and find out honestly whether it beats what was done.")
    demos()
    own_data()
    st.subheader("How it works", anchor=False)
    for column, (title, text) in zip(st.columns(len(STEPS)), STEPS, strict=True):
        column.markdown(f"**{title}**  \n{text}")
    st.subheader("Four possible verdicts", anchor=False)
    for column, text in zip(st.columns(len(VERDICTS)), VERDICTS, strict=True):
        column.markdown(text)


welcome("When should a treatment be given?", body)
