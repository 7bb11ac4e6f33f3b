"""init, set, status and run."""

import shutil

import pytest
from conftest import HARL, LIBRARY


def test_init_without_devices_embeds_them(bare):
    assert "expect no gain" in bare.harl("init").stdout
    devices = bare.json("status")["devices"]
    assert [(d["class"], d["present"]) for d in devices] == [("hdd", True), ("ssd", True)]
    assert all(d["path"].startswith(str(bare.workspace)) for d in devices)


def test_a_second_init_changes_only_what_it_names(job):
    before = job.json("status")
    job.harl("init", "--buffer", "0", "--ssd-capacity", "1.5GiB")
    after = job.json("status")
    assert (after["buffer"], after["ssd_capacity"]) == (0, 3 << 29)
    assert after["id"] == before["id"]
    assert [d["path"] for d in after["devices"]] == [str(d) for d in job.devices]


@pytest.mark.parametrize("arguments, words", [
    (["init", "--buffer", "lots"], "is not a size"),
    (["init", "--hdd", "a", "--ssd", "a"], "named twice"),
    (["init", "--hdd", "."], "holds the root"),
    (["set", "f"], "--stripe"),
    (["set", "f", "--stripe", "tape=1M"], "neither hdd=SIZE nor ssd=SIZE"),
    (["run", "--mode", "fast", "--", "true"], "fast"),
    (["run"], "COMMAND"),
    (["staus"], 'did you mean "status"'),
])
def test_wrong_usage_exits_with_2_and_makes_nothing(bare, arguments, words):
    result = bare.harl(*arguments, status=2)
    assert words in result.stderr and result.stderr.count("\n") == 1
    assert list(bare.root.iterdir()) == []


def test_without_a_workspace_the_remedy_is_named(bare):
    assert "harl init" in bare.harl("status", status=1).stderr


def test_the_workspace_is_found_from_below_and_by_name(job):
    below = job.root / "a/b"
    below.mkdir(parents=True)
    assert job.json("status", cwd=below)["workspace"] == str(job.workspace)
    named = job.json("status", cwd="/", env={"HARL_DIR": job.workspace})
    assert named["workspace"] == str(job.workspace)


def test_rules_are_replaced_and_cleared(job):
    job.harl("set", "[a,b]", "--stripe", "64k")
    job.harl("set", "[a,b]", "--stripe", "HDD=32K, ssd=160KiB")
    assert job.json("status")["rules"] == [
        {"path": f"{job.root}/[a,b]", "stripe": {"hdd": 32 << 10, "ssd": 160 << 10}}]
    job.harl("set", "--clear", "--", "[a,b]")
    assert job.json("status")["rules"] == []
    assert "outside the roots" in job.harl("set", "../f", "--stripe", "1M", status=1).stderr


def test_a_moved_workspace_keeps_working(bare):
    bare.harl("init")
    bare.harl("set", "out", "--stripe", "1M")
    moved = bare.root.rename(bare.top / "moved")
    status = bare.json("status", cwd=moved)
    assert status["roots"] == [str(moved)]
    assert status["rules"][0]["path"] == str(moved / "out")


def test_status_names_a_missing_device(job):
    shutil.rmtree(job.devices[1])
    assert str(job.devices[1]) in job.harl("status", status=1).stderr
    assert [d["present"] for d in job.json("status", status=1)["devices"]] == [True, False, True]


def test_run_sets_the_preload_and_passes_everything_through(job):
    script = 'echo "$LD_PRELOAD $HARL_MODE"; printf "<%s>" "$@"; exit 7'
    words = ["--", "", "[a,b]", "init", "--mode"]
    result = job.harl("run", "--mode", "OFF", "--", "sh", "-c", script, "sh", *words, status=7)
    assert result.stdout == f"{LIBRARY} off\n" + "".join(f"<{word}>" for word in words)


def test_the_command_exports_its_mark(bare):
    assert "harl_is_the_command" in bare.run("nm", "-D", HARL).stdout
    assert bare.harl("--version").stdout.startswith("harl ")
