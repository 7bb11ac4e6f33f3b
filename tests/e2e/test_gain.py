"""Runs measure themselves, and the measurements correct the plan.

No test depends on how long anything really takes: `retime` rewrites what the runs have reported."""

import hashlib
import json
import os
import shutil
import sys
import time
from pathlib import Path

import pytest

M = 1 << 20


def write(job, name="out.1.dat", mebibytes=4, *more, **options):
    job.run("dd", "if=/dev/zero", f"of={name}", "bs=256k", f"count={4 * mebibytes}", "status=none", *more,
            **({"preload": True} | options))


def retime_report(report, seconds):
    lines = []
    for line in report.read_text().splitlines():
        words = line.split(" ")
        words[9:11] = str(int(words[8]) + int(seconds * 1e9)), str(int(seconds * 1e9))
        lines.append(" ".join(words) + "\n")
    report.write_text("".join(lines))


def retime(job, seconds):
    """Makes the newest run's I/O have taken so long."""
    retime_report(max(job.workspace.glob("users/*/times/*"), key=lambda path: path.stat().st_mtime_ns), seconds)
    time.sleep(0.02)  # for the next report's time to differ


def placed(job, name="out.1.dat"):
    return job.json("stat", name)["placed"]


def gain(job):
    [family] = job.json("gain")["families"]
    return family


def families(job):
    return [entry["family"] for entry in json.loads((job.workspace / "plan.json").read_text())["entries"]]


def test_a_gain_is_measured_against_the_first_run_and_leads_every_view(job):
    assert job.json("gain") == {"families": []} and job.json("status")["gain"] is None
    write(job)
    assert 0 < gain(job)["plain_seconds"] and gain(job)["placed_seconds"] is None
    retime(job, 2)
    for _ in range(3):
        write(job)
        assert placed(job)
        retime(job, 0.05)
    family = gain(job)
    assert family | {"predicted_seconds": 0, "reason": ""} == {
        "family": f"{job.root}/out.*.dat", "plain_seconds": pytest.approx(2), "verdict": "place",
        "placed_seconds": pytest.approx(0.05), "predicted_seconds": 0, "reason": ""}
    assert family["predicted_seconds"] > 0 and "40.00x faster" in family["reason"]
    assert "40.00x" in job.harl("gain").stdout.splitlines()[0]
    assert "40.00x" in job.harl("status").stdout.splitlines()[0]
    for command in ("plan", "report"):
        assert job.harl(command).stdout.split()[:3] == ["Measured", "gain:", "40.00x;"]
    assert "<h3>Measured gain</h3><b>40.00×" in job.harl("report", "--html", "-").stdout


def test_a_gain_that_is_being_checked_is_not_called_none(job):
    for seconds in (2, 0.05):
        write(job)
        retime(job, seconds)
    plan = json.loads((job.workspace / "plan.json").read_text())
    plan["entries"][0]["predicted_seconds"]["write"] = 1
    (job.workspace / "plan.json").write_text(json.dumps(plan))
    assert "measured again" in gain(job)["reason"]
    assert job.harl("gain").stdout.startswith("Measured gain: none yet; the next run measures plain files again")


@pytest.mark.parametrize("flags", [[], ["conv=notrunc"]])
def test_a_family_that_loses_goes_back_to_plain_unless_it_is_ordered(job, flags):
    for seconds in (0.01, 1):
        job.run("sh", "-c", "for n in 1 2; do dd if=/dev/urandom of=out.$n.dat bs=256k count=10; done", preload=True)
        retime(job, seconds)
    assert placed(job, "out.1.dat") and placed(job, "out.2.dat")
    job.harl("place", "out.2.dat")
    before = job.harl("cat", "out.1.dat", text=False).stdout
    assert gain(job)["verdict"] == "plain" and "slower" in gain(job)["reason"]

    job.run("sh", "-c", f"for n in 1 2 3; do dd if=/dev/zero of=out.$n.dat bs=1k count=1 {' '.join(flags)}; done",
            preload=True)
    assert [placed(job, f"out.{n}.dat") for n in (1, 2, 3)] == [False, True, False]
    assert (job.root / "out.1.dat").read_bytes() == bytes(1024) + (before[1024:] if flags else b"")
    write(job, "out.4.dat", mode="place")
    assert placed(job, "out.4.dat")
    job.harl("fsck")


def test_an_order_within_a_run_that_leaves_the_family_plain_gets_the_planned_layout(job):
    for seconds in (0.01, 1):
        write(job)
        retime(job, seconds)
    assert gain(job)["verdict"] == "plain"
    write(job, "out.2.dat", mode="place")
    dd = "dd if=/dev/zero bs=256k count=16 status=none"
    job.run("sh", "-ec", f"{dd} of=out.3.dat; HARL_MODE=place {dd} of=out.4.dat; {dd} of=out.5.dat", preload=True)
    assert [placed(job, f"out.{n}.dat") for n in (3, 4, 5)] == [False, True, False]
    assert job.json("stat", "out.4.dat")["devices"] == job.json("stat", "out.2.dat")["devices"]


def test_a_job_that_changes_is_traced_and_planned_again(job):
    write(job)
    retime(job, 2)
    write(job)
    retime(job, 0.05)
    write(job, mebibytes=16)
    assert placed(job) and "changed" in gain(job)["reason"]
    write(job, mebibytes=16)
    assert not placed(job)
    write(job, mebibytes=16)
    assert placed(job) and len(job.traces()) == 1
    assert job.json("plan")["families"][0]["file_size"] == 16 * M


def test_a_reader_is_traced_on_its_first_run_and_a_backup_never(job):
    write(job)
    (job.root / "thesis").write_bytes(os.urandom(3 * M))
    for backup in (["rsync", "-a", "./", job.top / "a"], ["tar", "cf", job.top / "b", "out.1.dat", "thesis"],
                   ["cp", "thesis", job.top / "c"]):
        job.run(*backup, preload=True)
    assert len(job.traces()) == 1
    for _ in range(2):
        job.run("cksum", "out.1.dat", preload=True)
        assert len(job.traces()) == 2
    assert [Path(moved["path"]).name for moved in job.json("place")["files"]] == ["out.1.dat"]


def test_both_mpis_report_the_same_work_on_plain_and_on_placed_files(job, mpi):
    job.run(mpi.compiler, "-O1", Path(__file__).parents[2] / "examples/tiles.c", "-o", job.top / "tiles")
    job.run(*mpi.launch(2), job.top / "tiles", "matrix", "--rows", 256, preload=True)
    job.run(*mpi.launch(2), job.top / "tiles", "matrix", "--rows", 256, mode="place")
    assert placed(job, "matrix")
    works = [sorted((words[1], *words[4:8]) for words in map(str.split, report.read_text().splitlines()))
             for report in job.workspace.glob("users/*/times/*")]
    assert works == 2 * [[(side, "1", str(2 * M), "1", "1") for side in ("read", "read", "write", "write")]]


def test_numbered_directories_and_hashes_are_one_family_and_take_a_rule(job):
    names = [f"run_2026-12-{day}/{hashlib.sha256(bytes([day])).hexdigest()}.h5" for day in (10, 11, 12)]
    for name in names:
        (job.root / name).parent.mkdir()
    write(job, names[0])
    write(job, names[1])
    assert placed(job, names[1]) and families(job) == ["run_*-*-*/*.h5"]
    assert "\nrun_*-*-*/*.h5: " in job.harl("plan", "--verbose").stdout
    job.harl("set", "run_*-*-*/*.h5", "--plain")
    write(job, names[2], mode="place")
    assert not placed(job, names[2]) and "a rule" in gain(job)["reason"]


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_git_neither_sees_the_workspace_nor_gets_pointers(job):
    job.harl("set", ".", "--stripe", "4K")
    git = {"env": {"GIT_CONFIG_GLOBAL": "/dev/null"}}
    job.run("sh", "-c", "git init -q && git init -q --bare b.git && git add -A", preload=True, **git)
    assert job.run("git", "status", "--porcelain", "b.git/HEAD", ".harl", **git).stdout == "A  b.git/HEAD\n"
    assert job.json("status")["placed"]["files"] == 0


MANY_NAMES = """
import random, sys
random.seed(sys.argv[1])
for _ in range(int(sys.argv[2])):
    with open(''.join(random.choices('ghijklmnopqrstuvwxyz', k=9)), 'w') as file:
        file.write('x')
"""


def test_many_small_names_leave_a_short_plan_that_still_notices_a_large_file(job):
    job.run(sys.executable, "-c", MANY_NAMES, 0, 5000, preload=True)
    job.run(sys.executable, "-c", MANY_NAMES, 1, 100, preload=True)
    assert families(job) == ["**"] and len(job.traces()) == 1
    write(job, "large")
    write(job, "large")
    assert placed(job, "large") and sorted(families(job)) == ["**", "large"]


def test_a_glob_tells_apart_files_that_differ_in_one_digit(job):
    config = job.workspace / "config.toml"
    config.write_text(config.read_text().replace("exclude = []", 'exclude = ["*3.h5"]'))
    job.harl("set", ".", "--stripe", "64K")
    names = [f"out.{n}.h5" for n in range(6)]
    job.run(sys.executable, "-c", f"for name in {names}: open(name, 'w').write('x' * 2000)", preload=True)
    assert [name for name in names if not placed(job, name)] == ["out.3.h5"]


def test_placed_files_that_are_opened_by_one_name_count_for_their_own_families(job):
    job.harl("set", ".", "--stripe", "64K")
    for size, name in enumerate(["a/one", "a/two", "b/two", "b/three"], 1):
        (job.root / name).parent.mkdir(exist_ok=True)
        write(job, name, size)
    (job.root / "a/three").symlink_to("../b/three")
    steps = [(str(job.root / at), name) for at, name in [("a", "one"), ("a", "two"), ("b", "two"), ("a", "three")]]
    job.run(sys.executable, "-c", f"import os\nfor at, name in {steps}: os.chdir(at); open(name).read()", preload=True)

    report = max(job.workspace.glob("users/*/times/*"), key=lambda path: path.stat().st_mtime_ns)
    read = {words[-1]: int(words[5]) / M for words in map(str.split, report.read_text().splitlines())}
    assert read == {"a/one": 1, "a/two": 2, "b/two": 3, "b/three": 4}


def test_the_workspace_does_not_grow_with_the_runs(job):
    def runs(first, last):
        for n in range(first, last):
            write(job, "f" + "".join(chr(ord("g") + int(digit)) for digit in str(n)), 0, "count=1")
        return sum(1 for _ in job.workspace.rglob("*"))
    runs(0, 70)
    assert runs(70, 140) < 64 + 2 * 32 + 32 and families(job) == ["**"]


def test_excluded_and_long_unseen_families_leave_the_plan(job):
    for name in ("kept", "excluded", "unseen"):
        write(job, name, mode="trace")
    job.harl("plan")
    shutil.rmtree(next(job.workspace.glob("users/*")))
    plan = json.loads((job.workspace / "plan.json").read_text())
    next(entry for entry in plan["entries"] if entry["family"] == "unseen")["seen"] -= 91 * 86400
    (job.workspace / "plan.json").write_text(json.dumps(plan))
    job.harl("init", "--exclude", "excluded")
    write(job, "new", mode="trace")
    job.harl("plan")
    assert sorted(families(job)) == ["kept", "new"]


def test_a_released_plan_covers_later_numbered_directories(job):
    (job.root / "out_1").mkdir()
    (job.root / "out_2").mkdir()
    write(job, "out_1/f")
    job.harl("plan")
    plan = json.loads((job.workspace / "plan.json").read_text())
    released = ("layout", "reason", "file_size", "file_count", "planned_seconds", "baseline_seconds")
    plan["entries"] = [{key: plan["entries"][0][key] for key in released} | {"family": "out_1/f"}]
    (job.workspace / "plan.json").write_text(json.dumps(plan))
    write(job, "out_2/f")
    assert placed(job, "out_2/f")


def test_a_history_of_version_1_is_read(job):
    write(job, mebibytes=0)
    [own] = job.workspace.glob("users/*")
    shutil.copy(Path(__file__).parents[1] / "fixtures/history-1", own / "history")
    assert (gain(job)["plain_seconds"], gain(job)["placed_seconds"]) == (3, 1.5)


def test_a_small_family_is_left_plain_but_a_grown_file_can_be_placed(job):
    write(job, "log", 0, "count=1")
    job.harl("plan")
    assert job.harl("place", "log").stdout == "nothing to move\n"
    (job.root / "log").write_bytes(bytes(2 * M))
    assert job.harl("place", "log").stdout == "placed log\n"


@pytest.mark.parametrize("content", [b"", b"\0" * 5000, b"time1 write 1 0 1\nsettled1 1 99\nreport1 x\n"])
def test_a_damaged_history_costs_only_the_measurements(job, content):
    write(job)
    write(job)
    for path in [*job.workspace.glob("users/*/history"), *job.workspace.glob("users/*/times/*")]:
        path.write_bytes(content)
    assert gain(job)["placed_seconds"] is None
    write(job)
    assert placed(job)


def test_init_measures_the_devices_and_the_root(bare):
    bare.harl("init", "--hdd=../h", "--ssd=../s")
    profiles = json.loads((bare.workspace / "profiles.json").read_text())
    assert [device["calibrated"] for device in bare.json("status")["devices"]] == [True, True]
    assert profiles["root"]["read"] == profiles["devices"][0]["read"] == profiles["devices"][1]["read"]


# Uses up the address space, and goes on with a placed file that is open, and with others.
WITHOUT_MEMORY = r"""
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>
static char data[1 << 20], found[1 << 20], name[64];
int main(int argc, char** argv) {
  memset(data, 7, sizeof data);
  int held = argc > 1 ? open(argv[1], O_RDWR | O_CREAT, 0666) : -1;
  setrlimit(RLIMIT_AS, &(struct rlimit){1 << 28, 1 << 28});
  for (size_t size = 1 << 27; size >= 4096; size /= 2)
    while (mmap(0, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED) continue;
  for (int i = 0; i < 900; ++i) {
    sprintf(name, "f%d", i);
    int fd = open(name, O_RDWR | O_CREAT, 0666);
    if (fd < 0 && errno != ENOMEM && errno != EMFILE) return 1;
    if (fd >= 0 && (write(fd, data, 9000) != 9000 || pread(fd, found, 9001, 0) != 9000)) return 2;
  }
  if (held < 0) return 0;
  if (write(held, data, sizeof data) != sizeof data || fsync(held)) return 3;
  return pread(held, found, sizeof found, 0) != sizeof found || memcmp(data, found, sizeof data) ? 4 : 0;
}
"""


@pytest.mark.parametrize("mode, arguments", [("trace", []), ("place", []), ("place", ["held"])])
def test_running_out_of_memory_does_not_end_the_program(job, mode, arguments):
    job.run("cc", "-w", "-x", "c", "-", "-o", job.top / "starved", input=WITHOUT_MEMORY)
    job.harl("set", ".", "--stripe", "4K")
    job.run(job.top / "starved", *arguments, mode=mode)
    assert job.harl("cat", "f0", "f899").stdout == "\7" * 18000
    job.harl("fsck")


MANY_FAMILIES = """
for n in range(600):
    open(f'small.{n}', 'w').write('x' * 2000)
for n in range(80):
    open(chr(103 + n // 10) + chr(103 + n % 10), 'w').write('x')
"""


def test_a_family_that_joins_the_small_files_is_not_said_to_lack_a_plan(job):
    def unplanned():
        return [Path(it["family"]).name for it in job.json("gain")["families"] if "no plan" in it["reason"]]

    job.run(sys.executable, "-c", MANY_FAMILIES, preload=True)
    assert unplanned() == ["small.*"]
    job.harl("plan")
    assert unplanned() == []
    write(job, "large")
    assert unplanned() == ["large"]
