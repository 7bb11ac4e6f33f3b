"""Runs a script without the library, traced and placed, and compares all that a user could see."""

import hashlib
import os
import stat
import sys
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.e2e.conftest import BUILD, LIBRARY, Job, bare, job, mpi  # noqa: E402, F401

PROGRAMS = BUILD / "tests/parity"
SOURCES = Path(__file__).parent / "programs"

# Odd, so that small files cross every device and no stripe lines up with a buffer or a page.
STRIPES = "hdd=1021,ssd=3067"


def listing(root):
    """Name -> (mode, links, contents) of all below `root`, as seen without the library."""
    found = {}
    for path in root.rglob("*"):
        name = path.relative_to(root)
        if name.parts[0] == ".harl":
            continue
        status = path.lstat()
        contents = None
        if stat.S_ISLNK(status.st_mode):
            contents = os.readlink(path)
        elif stat.S_ISREG(status.st_mode):
            contents = status.st_size, hashlib.sha1(path.read_bytes()).hexdigest()
        found[str(name)] = stat.filemode(status.st_mode), status.st_nlink, contents
    return found


def matching(names, patterns):
    return {name for name in names if any(fnmatchcase(name, p) for p in patterns.split())}


class Parity:
    def __init__(self, top):
        self.jobs = {}
        self.options = []  # for `harl set`
        for mode in (None, "trace", "place"):
            (top / (mode or "plain")).mkdir()
            self.jobs[mode] = Job(top / (mode or "plain"))

    def run(self, mode, script, env, preload):
        job = self.jobs[mode]
        if mode:
            job.init().harl("set", ".", "--stripe", STRIPES, *self.options)
        env = {"PATH": f"{PROGRAMS}:/usr/bin:/bin", "SOURCES": SOURCES, "TMPDIR": job.top,
               "PYTHONDONTWRITEBYTECODE": 1, "OPENBLAS_NUM_THREADS": 1, **env}
        env["LD_PRELOAD"] = preload.format(harl=LIBRARY if mode else "").strip()
        done = job.run("bash", "-euo", "pipefail", "-c", script, mode=mode, env=env, status=None,
                       errors="backslashreplace", timeout=25)
        return done.stdout, done.stderr, done.returncode

    def __call__(self, script, plain="", varying="", env=None, preload="{harl}"):
        """Every file that the script leaves must be placed, but for the globs in `plain`, which
        must not be. Those in `varying` hold a time or a path, so their bytes are not compared."""
        expected, traced, placed = (self.run(mode, script, env or {}, preload) for mode in self.jobs)
        assert expected[2] == 0, f"the script fails without the library: {expected}"
        for mode, got in (("trace", traced), ("place", placed)):
            assert got[1].splitlines() == expected[1].splitlines(), mode
            assert got[0].splitlines() == expected[0].splitlines(), mode
            assert got[2] == 0, mode
        assert self.jobs["trace"].traces()

        job = self.jobs["place"]
        checked = job.harl("fsck", status=None)
        assert checked.returncode == 0, checked.stdout + checked.stderr
        pointers = listing(job.root)
        job.harl("restore", "--all")
        trees = {mode: listing(job.root) for mode, job in self.jobs.items()}
        files = {name for name, entry in trees[None].items() if entry[0].startswith("-")}
        assert files, "the script leaves no file to show that anything was placed"
        moved = {name for name in pointers if pointers[name] != trees["place"][name]}
        assert moved == files - matching(files, plain)

        for tree in trees.values():
            tree.update({name: tree[name][:2] for name in matching(tree, varying)})
        assert trees["trace"] == trees[None]
        assert trees["place"] == trees[None]
        assert not [p for device in job.devices for p in device.glob("*/**/*") if p.is_file()]
        return expected[0]


@pytest.fixture
def parity(tmp_path):
    return Parity(tmp_path.resolve())
