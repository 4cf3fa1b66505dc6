"""The paper's simulation study: resumable runs, and their summary."""

from mstp.study.runs import StudyPlan, run_study
from mstp.study.summary import shipped_results, summarise, with_other_methods

__all__ = ["StudyPlan", "run_study", "shipped_results", "summarise", "with_other_methods"]
