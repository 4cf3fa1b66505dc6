"""Time whole commands and the paper's job, beside an earlier commit.

    python -m benchmarks.command [--against COMMIT] [--repeats N] [FOLDER]

FOLDER holds everyday logs for the correction question. The 100 people are simulated, with a CSV file each.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import click

from benchmarks.earlier import RELEASED, ROOT, checked_out, compiled

COMMAND = "from mstp_app.cli import main; main()"
COHORT = """import sys, pandas, data_prep
for person in data_prep.simulate_cohort(100, 90).people:
    amounts = dict(glucose=(person.glucose, "value"), bolus=(person.boluses, "dose"), carbs=(person.meals, "carbs"))
    columns = {name: events.groupby("time")[column].sum().round(1) for name, (events, column) in amounts.items()}
    pandas.DataFrame(columns).to_csv(f"{sys.argv[1]}/{person.subject}.csv")"""
JOB = """import statistics, time, timeit, mstp, mstp.scenarios
data, model = mstp.scenarios.simulate(2, 800, 5, 50), mstp.PolicyLearner(standardize=False)
seconds = timeit.repeat(lambda: model.fit(data), timer=time.process_time, number=1, repeat=9)
print(f"{statistics.median(seconds):.2f}")"""
LARGE = """import time, timeit, mstp, mstp.scenarios
data, model = mstp.scenarios.simulate(2, 100_000, 12, 50), mstp.PolicyLearner(standardize=False, n_bootstrap=0)
print(f"{timeit.timeit(lambda: model.fit(data), timer=time.process_time, number=1):.1f}")"""


def python(checkout: Path, code: str, *arguments: object) -> tuple[str, str]:
    """What a fresh process prints, and what it costs."""
    with tempfile.TemporaryFile("w+") as output:
        began, command = time.perf_counter(), [sys.executable, "-c", code, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=checkout, stdout=output, stderr=output)
        _, status, used = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
        output.seek(0)
        if status:
            raise click.ClickException(output.read())
        cost = f"{used.ru_utime + used.ru_stime:.1f} CPU s, {wall:.1f} s wall, {used.ru_maxrss / 1e3:,.0f} MB"
        return output.read().strip(), cost


@click.command(help=__doc__)
@click.option("--against", default=RELEASED, show_default=True, help="The commit to compare with.")
@click.option("--repeats", type=click.IntRange(1), default=1, show_default=True)
@click.argument("folder", required=False, type=click.Path(exists=True, resolve_path=True))
def main(against: str, repeats: int, folder: str | None) -> None:
    with checked_out(against) as earlier, tempfile.TemporaryDirectory() as logs:
        python(ROOT, COHORT, logs)
        commands = {"100 people for 90 days": ["fit", logs]}
        if folder:
            commands["The correction question"] = ["fit", folder, "--preset", "correction"]
            commands["The same with --json"] = [*commands["The correction question"], "--json"]
        checkouts = {"this checkout": compiled(ROOT), against: earlier}
        # The two take turns, so that both meet the same load on the machine.
        for _ in range(repeats):
            for (row, code), name in product({"The paper's job": JOB, "n = 100,000": LARGE}.items(), checkouts):
                print(f"{row}, {name}: {python(checkouts[name], code)[0]} CPU s", flush=True)
            for (row, arguments), name in product(commands.items(), checkouts):
                print(f"{row}, {name}: {python(checkouts[name], COMMAND, *arguments)[1]}", flush=True)


if __name__ == "__main__":
    main()
