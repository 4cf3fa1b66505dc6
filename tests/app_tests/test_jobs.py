import threading
from concurrent.futures import wait

import mstp
from mstp_app.ui.jobs import WORKERS, Jobs


def endless(started):
    def work(report):
        started.release()
        while True:
            mstp.Progress(report)(0.5, "Waiting")
            threading.Event().wait(0.01)

    return work


def test_workers_are_bounded_and_cancelling_frees_them():
    started, sessions = threading.Semaphore(0), [Jobs() for _ in range(WORKERS + 1)]
    for jobs in sessions:
        jobs.start("slow", "Slow", 1, endless(started), print)
    futures = [jobs.running["slow"].future for jobs in sessions]
    assert all(started.acquire(timeout=30) for _ in range(WORKERS))
    assert not futures[-1].running()
    sessions[0].cancel("slow", "cancelled.")
    assert started.acquire(timeout=30) and isinstance(futures[0].exception(30), mstp.Cancelled)
    assert sessions[0].tried("slow", 1) and not sessions[0].tried("slow", 2)
    for jobs in sessions:
        jobs.cancel_all()
    assert not wait(futures, timeout=30).not_done


def test_results_and_errors_are_handed_over_once():
    def refuse(report):
        raise mstp.InputError("Too few episodes.")

    jobs, results = Jobs(), []
    for kind, work in {"good": lambda report: 7, "bad": refuse, "bug": lambda report: 1 / 0}.items():
        jobs.start(kind, kind, 1, work, results.append)
    wait([job.future for job in jobs.running.values()])
    jobs.collect()
    jobs.collect()
    assert results == [7] and not jobs.running
    assert jobs.ended["bad"][1] == "Too few episodes." and "ZeroDivisionError" in jobs.ended["bug"][1]
