"""Write the test file of the current .mstp version: `python -m tests.app_tests.make_saved_file`.

Run it last before a release, once the stored fields are final. A released version's file is never made again.
"""

import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path

import data_prep
import mstp
from mstp_app.analysis import FitSettings, analyse, make_dataset, read_source, save_analysis
from mstp_app.saving.migrations import VERSION

if __name__ == "__main__":
    # A relative folder, since the file records the names of its inputs.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        data_prep.write_ohio_xml(data_prep.simulate_cohort(6, 28, design="everyday"), Path("simulated-logs"))
        dataset = make_dataset(read_source(["simulated-logs"]), "correction")
    analysis = analyse(dataset, FitSettings(n_bootstrap=10)).with_placebo(2).with_paper_estimate()
    analysis = replace(analysis, path=mstp.sparsity_path(analysis.model, analysis.trajectories()))
    save_analysis(analysis, Path(__file__).with_name(f"simulated-version-{VERSION}.mstp"), include_episodes=True)
    print(f"Version {VERSION}: {analysis.evaluation.verdict}")
