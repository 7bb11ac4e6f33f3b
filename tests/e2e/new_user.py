"""Someone who has just installed HARL in one of the ways of docs/install.md."""

import os
import re
import subprocess
from pathlib import Path

from conftest import Job

GUIDE = Path(__file__).parents[2] / "docs/install.md"


def as_ordinary_user(job, prefix):
    """The options for job.run that give only what docs/install.md asks for: PREFIX/bin on PATH."""
    options = dict(env={"PATH": f"{prefix}/bin:{job.top}:/usr/bin:/bin", "HOME": job.top, "TMPDIR": job.top,
                        "LD_LIBRARY_PATH": ""})
    if os.geteuid() == 0:
        subprocess.run(["chown", "-R", "65534:65534", job.top], check=True)
        options.update(user=65534, group=65534, extra_groups=[])
    return options


def run_first_commands(prefix, home):
    """Runs the commands under "Check that it works", and then the library by its path."""
    section = GUIDE.read_text(encoding="utf-8").partition("## Check that it works")[2]
    commands = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1]
    home.mkdir()
    job = Job(home)
    options = as_ordinary_user(job, prefix)
    ran = job.run("sh", "-ec", commands + f"LD_PRELOAD={prefix}/lib/libharl.so harl-example --check", **options)
    assert ran.stdout.count("every byte is right") == 2 and "LD_PRELOAD" not in ran.stderr
    [data] = job.root.glob("*/checkpoint.dat")
    assert data.read_bytes().startswith(b"HARL pointer")
