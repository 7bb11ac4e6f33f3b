"""A trace holds every request however the program ends, and tells the planner of each route."""

import os
import signal

import pytest
from conftest import PROGRAMS


def traced(job, script, **options):
    path = f"{PROGRAMS}:{os.environ['PATH']}"
    job.run("bash", "-c", script, mode="trace", env={"PATH": path}, **options)
    return job.json("plan")


@pytest.mark.parametrize("end, reads, status", [
    ("_exit", 1000, 0), ("kill", 1000, -signal.SIGKILL), ("return", 5_000_000, 0)])
def test_no_request_is_lost(job, end, reads, status):
    plan = traced(job, f"END={end} READS={reads} exec processes readers", status=status)
    assert plan["requests"] == reads + 1


@pytest.mark.parametrize("script, reason", [
    ("routes mappings", "maps it into memory"),
    ("routes linux-aio", "Linux AIO"),
    ("routes passing", "without the library"),
    ("seq 5000 >F; busybox wc <F", "without the library"),
    ("seq 5000 >F 2>&1", "standard error"),
    ("cp /bin/true F", "run as a program"),
    ("dd if=/bin/true of=F", "run as a program")])
def test_the_plan_leaves_a_route_plain_and_says_why(job, script, reason):
    [family] = (f for f in traced(job, script)["families"] if f["family"].endswith("/F"))
    assert family["layout"] is None
    assert reason in family["reason"]
