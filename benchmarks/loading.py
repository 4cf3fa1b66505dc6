"""Time and memory of loading files and making episodes, and how both grow with ten times the data.

Run `python benchmarks/loading.py [AZT1D_FOLDER]`. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from data_prep import load, make_episodes, simulate_cohort, write_ohio_xml

AZT1D = Path(__file__).resolve().parents[2] / "shared" / "data" / "azt1d"
ROUNDS = 3
MOST_GROWTH = 12
# A pool must outlive whatever was allocated from it.
_POOLS: list[pa.MemoryPool] = []


def seconds(paths: Sequence[Path]) -> tuple[float, float, float]:
    """Wall time to load, and wall and CPU time to load and make episodes."""
    start, cpu_start = time.perf_counter(), time.process_time()
    cohort = load(paths)
    loaded = time.perf_counter()
    make_episodes(cohort)
    return loaded - start, time.perf_counter() - start, time.process_time() - cpu_start


def peak_megabytes(paths: Sequence[Path]) -> float:
    """The peak of Python and NumPy plus that of Arrow, in a run of its own because tracing is slow."""
    default = pa.default_memory_pool()
    _POOLS.append(pool := pa.proxy_memory_pool(default))
    pa.set_memory_pool(pool)
    tracemalloc.start()
    make_episodes(load(paths))
    peak = tracemalloc.get_traced_memory()[1] + pool.max_memory()
    tracemalloc.stop()
    pa.set_memory_pool(default)
    return peak / 1e6


def copies(paths: Sequence[Path], folder: Path) -> list[Path]:
    """Ten times as many people."""
    made = {folder / f"{path.stem}-{copy}.csv": path for path in paths for copy in range(10)}
    for target, path in made.items():
        target.write_bytes(path.read_bytes())
    return list(made)


def compare(name: str, usual: Sequence[Path], tenfold: Sequence[Path], target_seconds: float) -> bool:
    small_runs, large_runs = [], []
    for _ in range(ROUNDS):
        # Ten small runs around each large one, so that both meet the same load on the machine.
        small_runs += [seconds(usual) for _ in range(5)]
        large_runs.append(seconds(tenfold))
        small_runs += [seconds(usual) for _ in range(5)]
    small, large = np.mean(small_runs, axis=0), np.mean(large_runs, axis=0)
    small_peak, large_peak = peak_megabytes(usual), peak_megabytes(tenfold)
    for label, paths, times, peak in ((name, usual, small, small_peak), ("  ten times", tenfold, large, large_peak)):
        size = sum(path.stat().st_size for path in paths) / 1e6
        print(f"{label:<20}{size:>9.1f}" + "".join(f"{value:>9.2f}" for value in times) + f"{peak:>9.0f}")
    time_growth, memory_growth = large[2] / small[2], large_peak / small_peak
    met = bool(small[1] < target_seconds and max(time_growth, memory_growth) <= MOST_GROWTH)
    print(f"  CPU time x{time_growth:.1f}, memory x{memory_growth:.1f}: targets {'met' if met else 'MISSED'}")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("azt1d", nargs="?", type=Path, default=AZT1D, help="a folder of AZT1D files")
    azt1d = sorted(parser.parse_args().azt1d.glob("*.csv"))
    if not azt1d:
        parser.error("the AZT1D folder holds no CSV files")
    print(f"{'':<20}{'files MB':>9}{'load s':>9}{'wall s':>9}{'CPU s':>9}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        one, ten = (write_ohio_xml(simulate_cohort(people, 56), Path(scratch, str(people))) for people in (1, 10))
        met = [
            compare(f"AZT1D, {len(azt1d)} people", azt1d, copies(azt1d, Path(scratch)), target_seconds=2),
            compare("OhioT1DM, 8 weeks", one, ten, target_seconds=1),
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
