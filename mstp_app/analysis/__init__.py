"""One analysis from files to verdict, as the dashboard and the commands run it, and its saved form."""

from mstp_app.analysis.dataset import Dataset, Source, demo_source, make_dataset, read_source
from mstp_app.analysis.run import Analysis, FitSettings, analyse
from mstp_app.analysis.saved import open_analysis, save_analysis
from mstp_app.errors import AnalysisError

__all__ = [
    "Analysis",
    "AnalysisError",
    "Dataset",
    "FitSettings",
    "Source",
    "analyse",
    "demo_source",
    "make_dataset",
    "open_analysis",
    "read_source",
    "save_analysis",
]
