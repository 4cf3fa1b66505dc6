"""What is this, and can I see a result now?"""

import streamlit as st

from mstp_app.ui.frame import replace_data, welcome
from mstp_app.ui.parts import workspace

PURPOSE = (
    "MSTP stands for **multi-stage stationary treatment policy**: one rule, used every time the same decision comes "
    "up, such as whether to correct a high glucose. This dashboard learns such a rule from records of past decisions. "
    "It then shows what matters in the rule, and whether following it would have been better than what was done."
)
DEMOS = {
    "trial": (
        "A trial: who benefits from a correction?",
        "Simulated people with type 1 diabetes. Each hour, chance decided whether they took a small correction bolus.",
        "Run the demo",
    ),
    "everyday": (
        "Everyday logs: when should a high be corrected?",
        "Simulated pump and sensor downloads. People chose when to correct, and often did so late or not at all.",
        "Run the everyday demo",
    ),
}
STEPS = (
    "**1. Data**  \nLoad glucose and insulin logs, or a table from a trial. You see anything that was left out.",
    "**2. Episodes**  \nChoose the decision to study. We find each time that it came up, and what happened next.",
    "**3. Fit**  \nThe method picks out the few factors that matter, and makes a short rule from them.",
    "**4. Results**  \nThe rule is tested on data that it was not learned from, and gets one of four verdicts.",
)
VERDICTS = (
    ":green-badge[Supported]  \nOutcomes would probably have been better with the rule.",
    ":blue-badge[Inconclusive]  \nThe data do not show a clear benefit, or the benefit comes with a harm.",
    ":red-badge[Worse]  \nOutcomes would probably have been worse with the rule.",
    ":orange-badge[Unreliable]  \nThe data failed a check, so they cannot show whether the rule helps.",
)


def demo(design: str, question: str, data: str, button: str) -> None:
    st.subheader(question, anchor=False)
    st.markdown(data)
    if st.button(button, type="primary", icon=":material/play_arrow:"):
        replace_data("the simulated data", lambda: workspace().run_demo(design), "results")


def own_data() -> None:
    own, saved = (column.container(border=True, height="stretch") for column in st.columns(2))
    with own:
        st.subheader("Use your own data", anchor=False)
        st.markdown("Load device exports or a trial's table. They stay on the computer that runs this dashboard.")
        if st.button("Load files", icon=":material/upload_file:"):
            st.switch_page("pages/data.py")
    with saved:
        st.subheader("Reopen an analysis", anchor=False)
        # A new key empties the box, so that a file that was declined or refused is not offered again.
        turn = st.session_state.get("saved-turn", 0)
        if file := st.file_uploader("Choose an .mstp file that you saved from Results", key=f"saved-{turn}"):
            st.session_state["saved-turn"] = turn + 1
            replace_data("the saved analysis", lambda: workspace().open_saved(file.name, file.getvalue()), "results")


def body() -> None:
    st.markdown(PURPOSE)
    for column, (design, words) in zip(st.columns(len(DEMOS)), DEMOS.items(), strict=True):
        with column.container(border=True, height="stretch"):
            demo(design, *words)
    own_data()
    for heading, texts in (("How it works", STEPS), ("The four verdicts", VERDICTS)):
        st.subheader(heading, anchor=False)
        for column, text in zip(st.columns(len(texts)), texts, strict=True):
            column.markdown(text)


welcome("When should a treatment be given?", body)
