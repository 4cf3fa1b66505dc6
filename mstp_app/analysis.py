"""One analysis from files to verdict, as the dashboard and the commands run it, and its saved form."""

from mstp_app.errors import AnalysisError
from mstp_app.pipeline.dataset import Dataset, make_dataset
from mstp_app.pipeline.run import Analysis, analyse
from mstp_app.pipeline.settings import FitSettings
from mstp_app.pipeline.source import Source, demo_source, read_source
from mstp_app.pipeline.table import analyse_table
from mstp_app.saving.saved import open_analysis, save_analysis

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
