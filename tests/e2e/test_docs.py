"""The manual's links lead somewhere, and its first job works as written."""

import json
import os
import re
from collections import Counter

import pytest
from conftest import Job
from test_gain import retime_report
from test_install import TOP, installed, output, scratch  # noqa: F401 (two are fixtures)

PAGES = [TOP / "README.md", *sorted((TOP / "docs").rglob("*.md"))]
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def prose_of(page):
    return CODE_BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors_of(page):
    """As GitHub names them."""
    counts = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                     for heading in re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE))
    return {f"{name}-{i}" if i else name for name, count in counts.items() for i in range(count)}


def links_of(page):
    for link in re.findall(r"\]\(([^):]+)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(TOP)))
def test_every_relative_link_resolves(page):
    assert [(target, anchor) for target, anchor in links_of(page)
            if not target.exists() or anchor and anchor not in anchors_of(target)] == []


def test_the_index_lists_every_page():
    listed = {target for target, _ in links_of(TOP / "docs/README.md")}
    assert {page for page in PAGES if page.name != "README.md"} - listed == set()


def commands_of(page):
    blocks = CODE_BLOCK.findall(page.read_text(encoding="utf-8"))
    return "".join(body for language, body in blocks if language == "sh")


def test_an_ordinary_user_follows_getting_started_and_then_leaving(installed, scratch):
    """The commands are the pages' own, except that /mnt is moved into the user's home."""
    guide = installed / "share/doc/harl/guide"
    home = scratch / "home"
    home.mkdir()
    commands = commands_of(guide / "getting-started.md").replace(" /mnt/", f" {home}/mnt/")
    job = Job(home)
    job.root = job.root.rename(home / "first-job")
    job.workspace = job.root / ".harl"
    job.workspace.mkdir()
    devices = re.findall(r"--(hdd|ssd) (\S+)", commands.replace("$USER", "me"))
    job.devices = [home / kind for kind, _ in devices]
    job.state_profiles(faster=10)
    profiles = json.loads((job.workspace / "profiles.json").read_text())
    for profile, (_, path) in zip(profiles["devices"], devices):
        profile["path"] = path
    (job.workspace / "profiles.json").write_text(json.dumps(profiles))
    user = dict(env={"PATH": f"{installed}/bin:/usr/bin:/bin", "HOME": home, "USER": "me"})
    if os.geteuid() == 0:
        output("chown", "-R", "65534:65534", home)
        user.update(user=65534, group=65534, extra_groups=[])

    runs, gain, rest = commands.partition("harl gain\n")
    shown = job.run("bash", "-euc", runs, cwd=home, **user).stdout
    # The verdict must not depend on how busy the disk was, so both runs are given the same time.
    for report in job.workspace.glob("users/*/times/*"):
        retime_report(report, 1000)
    shown += job.run("bash", "-euc", gain + rest, **user).stdout
    assert shown.count("every byte is right") == 2
    assert re.search(r"^Measured gain: \d+\.\d+x", shown, re.MULTILINE)
    assert (job.root / "checkpoint.dat").read_bytes().startswith(b"HARL pointer")

    job.run("bash", "-euc", commands_of(guide / "leaving.md"), **user)
    assert "256 MiB" in job.run("harl-example", "--check", **user).stdout
