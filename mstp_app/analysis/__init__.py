"""One analysis from files to verdict, as the dashboard and the commands run it, and its saved form."""

from mstp_app.analysis.dataset import Dataset, make_dataset
from mstp_app.analysis.run import Analysis, analyse
from mstp_app.analysis.saved import open_analysis, save_analysis
from mstp_app.analysis.settings import FitSettings
from mstp_app.analysis.source import Source, demo_source, read_source
from mstp_app.analysis.table import analyse_table
from mstp_app.errors import AnalysisError

__all__ = [
    "Analysis",
    "AnalysisError",
    "Dataset",
    "FitSettings",
    "Source",
    "analyse",
    "analyse_table",
    "demo_source",
    "make_dataset",
    "open_analysis",
    "read_source",
    "save_analysis",
]
