"""Modes, runs, planning and messages, seen through session_probe.cpp."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from conftest import BUILD, HARL, Job

PROBE = BUILD / "tests/e2e/session-probe"


class Runs:
    """Runs the probe with a `harl` on PATH that notes each call before it does the work."""

    def __init__(self, job):
        self.job = job
        self.log = job.top / "calls"
        self.log.touch()
        self.use_planner(f'exec "{HARL}" "$@"')

    def use_planner(self, script):
        path = self.job.top / "harl"
        path.write_text(f'#!/bin/sh\necho "$*" >>"{self.log}"\n{script}\n')
        path.chmod(0o755)

    def variables(self, **more):
        return {"PATH": f"{self.job.top}:{os.environ['PATH']}"} | more

    def calls(self):
        return self.log.read_text().splitlines()

    def one(self, *steps, **variables):
        result = self.job.run(PROBE, *steps, env=self.variables(**variables))
        assert result.stderr == ""
        return result.stdout.split()

    def step(self, number, *steps, **variables):
        """Eight ranks as srun starts them. Returns their distinct outputs, and all messages."""
        ranks = [self.job.start(PROBE, *steps, env=self.variables(
            SLURM_JOB_ID=7, SLURM_STEP_ID=number, SLURM_PROCID=rank, **variables))
            for rank in range(8)]
        results = [rank.communicate(timeout=60) for rank in ranks]
        assert [rank.returncode for rank in ranks] == [0] * 8
        return ({out.strip() for out, _ in results},
                [line for _, err in results for line in err.splitlines()])


@pytest.fixture
def runs(job):
    return Runs(job)


def test_the_first_run_is_traced_and_the_second_plans_once(runs):
    assert runs.step(0, "out.1") == ({"traced"}, [])
    assert len({trace.parent for trace in runs.job.traces()}) == 1
    assert runs.step(1, "out.2") == ({"placed:auto"}, [])
    assert runs.step(2, "out.3") == ({"placed:auto"}, [])
    assert runs.calls() == ["plan --quiet"]
    assert len(runs.job.traces()) == 8


def test_the_modes(runs):
    assert runs.one("a", HARL_MODE="off") == ["unmanaged"]
    assert runs.one("a", HARL_MODE="place") == ["plain"]
    assert runs.one("a", "../a", ".harl/a", HARL_MODE="Trace") == ["traced"] + ["unmanaged"] * 2
    assert runs.one("a", "b", HARL_MODE="place") == ["placed:auto", "plain"]
    assert runs.one("a", "b", HARL_MODE="trace") == ["traced", "traced"]
    assert runs.one("b", HARL_MODE="place") == ["plain"]
    assert runs.one("b", "c", HARL_MODE="auto") == ["placed:auto", "traced"]


def test_the_nearest_rule_wins_over_the_plan(runs):
    runs.one("d/a", "d/e/a")
    runs.job.harl("set", "d", "--stripe", "64K")
    runs.job.harl("set", "d/e", "--plain")
    assert runs.one("d/a", "d/e/a", "dd") == ["placed:set", "plain", "traced"]


def test_planning_keeps_the_policy_and_is_unseen(runs):
    runs.one("a")
    runs.job.harl("plan", "--policy", "harl")
    runs.one("b")
    assert runs.one("b", "reap") == ["placed:harl", "alone"]


def test_the_planner_gets_none_of_the_programs_descriptors(runs):
    runs.one("a")
    runs.use_planner(f'ls -l /proc/$$/fd >"{runs.job.top}/open"')
    with open(runs.job.top / "secret", "w") as secret:
        runs.job.run(PROBE, "a", env=runs.variables(), pass_fds=[secret.fileno()])
    listing = (runs.job.top / "open").read_text()
    assert "/dev/null" in listing and "secret" not in listing and "pipe" not in listing


def test_a_program_under_valgrind_plans(job):
    for _ in range(2):
        assert not list(job.workspace.rglob("plan.json"))
        assert job.run("valgrind", "-q", "dd", "if=/dev/zero", "of=out", "bs=1M", "count=4",
                       "status=none", preload=True).stderr == ""
    assert list(job.workspace.rglob("plan.json"))


def test_a_run_keeps_its_plan(runs):
    runs.one("a")
    assert runs.one("a", "b", HARL_RUN="long") == ["placed:auto", "traced"]
    runs.job.harl("plan")
    assert runs.one("b", HARL_RUN="long") == ["traced"]
    assert runs.one("b") == ["placed:auto"]
    runs.job.harl("plan", env={"HARL_RUN": "long"})
    assert runs.one("b", HARL_RUN="long") == ["placed:auto"]


def test_a_file_size_limit_does_not_kill_the_program(runs):
    runs.one("a")
    runs.job.harl("plan")
    result = runs.job.run("sh", "-c", f'ulimit -f 0; exec "{PROBE}" a b')
    assert result.stdout.split() == ["placed:auto", "traced"]
    assert "ulimit -f" in result.stderr


def test_an_unfinished_run_is_not_planned_from(runs):
    with runs.job.start(PROBE, "a", "wait", stdin=subprocess.PIPE) as first:
        assert first.stdout.readline() == "traced\n"
        assert runs.one("b") == ["traced"]
        assert runs.one("a", "b") == ["traced", "placed:auto"]
        assert runs.job.json("status")["traces"]["running"] == 1
        first.kill()
    assert runs.job.json("status")["traces"]["running"] == 0


def test_a_forked_child_has_a_trace_of_its_own(runs):
    with runs.job.start(PROBE, "a", "fork", "b", "wait", stdin=subprocess.PIPE) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == ["traced\n"] * 2
        parent.wait()
        runs.job.harl("plan")
        plan = json.loads((runs.job.workspace / "plan.json").read_text())
        assert [entry["family"] for entry in plan["entries"]] == ["a"]
        assert len(runs.job.traces()) == 2


def test_a_route_leaves_the_family_plain_and_is_planned_once(runs):
    runs.one("a.1")
    assert runs.one("a.2", "mmap:a.2") == ["placed:auto"]
    for _ in range(2):
        assert runs.one("a.3", "mmap:a.3") == ["plain"]
    assert len(runs.calls()) == 2


def test_a_plan_for_other_devices_is_made_again(runs):
    runs.one("a")
    runs.one("a")
    runs.job.init(hdds=1).state_profiles()
    assert runs.one("a", HARL_MODE="place") == ["placed:auto"]
    assert len(runs.calls()) == 2


def test_a_failed_plan_is_tried_and_reported_once(runs):
    runs.one("a")
    runs.use_planner("echo 'harl: out of luck' >&2; exit 1")
    assert runs.step(1, "a") == ({"traced"}, ["harl: out of luck"])
    assert len(runs.calls()) == 1


@pytest.mark.parametrize("name, outcome", [
    ("config.toml", "unmanaged"), ("plan.json", "traced"), ("rules.json", "traced")])
def test_a_damaged_file_gets_one_message_a_run(runs, name, outcome):
    (runs.job.workspace / name).write_text("{ = [")
    for step in range(2):
        outputs, messages = runs.step(step, "a")
        assert outputs == {outcome}
        assert len(messages) == 1 and str(runs.job.workspace / name) in messages[0]


@pytest.mark.parametrize("others", [0, 1])
def test_a_damaged_trace_gets_one_message(runs, others):
    runs.one("a", HARL_MODE="trace")
    [trace] = runs.job.traces()
    trace.write_bytes(trace.read_bytes()[:60])
    for _ in range(others):
        runs.one("a", HARL_MODE="trace")
    outputs, messages = runs.step(0, "a")
    assert outputs == {"placed:auto" if others else "traced"}
    assert len(messages) == 1 and f"{trace} is damaged" in messages[0]


def test_a_missing_device_gets_one_message(runs):
    runs.job.harl("set", ".", "--stripe", "64K")
    shutil.rmtree(runs.job.devices[0])
    outputs, messages = runs.step(0, "a")
    assert outputs == {"traced"}
    assert len(messages) == 1 and f"{runs.job.devices[0]} is missing" in messages[0]


def test_an_unknown_mode_gets_one_message(runs):
    outputs, messages = runs.step(0, "a", HARL_MODE="trase")
    assert outputs == {"unmanaged"}
    assert len(messages) == 1 and 'did you mean "trace"' in messages[0]


def test_racing_ranks_make_one_private_workspace(bare):
    outputs, messages = Runs(bare).step(0, "a")
    assert outputs == {"traced"}
    assert len(messages) == 1 and "nothing is placed until" in messages[0]
    assert sorted(p.name for p in bare.workspace.iterdir()) == [".gitignore", "config.toml", "gate", "users"]
    modes = [(t.stat().st_mode & 0o777, t.parent.stat().st_mode & 0o777) for t in bare.traces()]
    assert modes == [(0o600, 0o700)] * 8


def test_no_workspace_is_made_for_nothing_or_in_the_top_directory(bare):
    assert bare.run(PROBE, "../a").stdout == "unmanaged\n"
    assert bare.run(PROBE, bare.root / "a", cwd="/").stdout == "unmanaged\n"
    assert not bare.workspace.exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root to give a directory away")
def test_another_users_workspace_above_is_not_trusted(job):
    os.chown(job.workspace, 12345, 12345)
    (job.root / "below").mkdir()
    assert "another user" in job.harl("status", cwd=job.root / "below", status=1).stderr
    job.harl("status", cwd=job.root / "below", env={"HARL_DIR": job.workspace})


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root to be a second user")
def test_a_second_user_traces_privately():
    with tempfile.TemporaryDirectory() as top:
        os.chmod(top, 0o755)
        job = Job(Path(top).resolve()).init()
        probe = shutil.copy(PROBE, top)
        for user in (0, 12345):
            result = job.run(probe, "a", user=user, group=user, extra_groups=[])
            assert (result.stdout, result.stderr) == ("traced\n", "")
        assert [trace.stat().st_uid for trace in job.traces()] == [0, 12345]
        job.run("cat", job.traces()[0], user=12345, group=12345, extra_groups=[], status=1)


def test_ranks_without_a_preloaded_parent_are_one_run(job, mpi):
    for expected in (1, 2):
        job.run(*mpi.launch(3), PROBE, "a", env={"HARL_MODE": "trace"})
        assert len({trace.parent for trace in job.traces()}) == expected
    ranks = [int.from_bytes(trace.read_bytes()[28:32], "little") for trace in job.traces()]
    assert sorted(ranks) == [0, 0, 1, 1, 2, 2]


def test_children_inherit_the_run_but_a_launcher_starts_one(job, mpi):
    def names(*command):
        return set(job.run(*command, preload=True, env={"HARL_RUN": "outer"}).stdout.split())
    show = ["sh", "-c", "echo $HARL_RUN"]
    assert names(*show) == {"outer"}
    launched = names(*mpi.launch(2), *show)
    assert len(launched) == 1 and launched != {"outer"}


def test_an_interactive_shell_names_no_run(job):
    script = "printenv HARL_RUN; printenv HARL_RUN"
    assert len(set(job.run("bash", "-c", script, preload=True).stdout.split())) == 1
    assert len(set(job.run("bash", "--norc", "-ic", script, preload=True).stdout.split())) == 2
