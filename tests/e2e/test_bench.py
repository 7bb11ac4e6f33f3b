"""The benchmark's workings, on small files in ordinary directories. No speed is asserted."""

import json
import shutil
import xml.etree.ElementTree as xml

import pytest

from conftest import BUILD

BENCH = BUILD / "bench/harl-bench"
pytestmark = pytest.mark.skipif(not BENCH.exists(), reason="harl-bench is not built")


def test_a_comparison_is_measured_drawn_and_cleaned_up(bare):
    devices = [bare.top / name for name in ("hdd", "ssd")]
    for device in devices:
        device.mkdir()
    ran = bare.run(BENCH, "compare", "sweep", "one", "--hdd", devices[0], "--ssd", devices[1], "--clients", 2,
                   "--file-size", "4M", "--repeats", 1, "--json", status=None)
    results = json.loads(ran.stdout)
    figures = {(each["row"], each["figure"]): each for each in results["figures"]}
    assert ran.returncode == any(each.get("met") is False for each in figures.values())
    assert not results["emulated"]
    rates = {rate["name"]: rate["megabytes_per_second"]
             for rate in figures["compare", "a file each, read"]["rates"]}
    assert {"auto", "plain, on one HDD", "the SSDs alone", "64 KiB stripes", "2 MiB stripes"} <= set(rates)
    assert figures["compare", "a file each, read"]["measured"] == pytest.approx(
        rates.pop("auto") / max(rates.values()))
    assert figures["sweep", "write, auto / stripes"]["at_least"] == 0.95
    assert not [path for folder in (*devices, bare.root) for path in folder.iterdir()]

    (bare.root / "results.json").write_text(ran.stdout)
    words = set(xml.fromstring(bare.run(BENCH, "chart", "results.json").stdout).itertext())
    assert {"MB/s on real devices", "one file, write", "the SSDs alone", "2 clients"} <= words
    assert {"local drives, read", "one: 2 clients", f"{figures['one', 'read']['measured']:.2f}x"} <= words


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_calls_locks_and_opens_are_counted_and_held_to_their_targets(bare):
    ran = bare.run(BENCH, "calls", "shared", "--json", status=None)
    figures = {each["figure"]: each for each in json.loads(ran.stdout)["figures"]}
    assert ran.returncode == any(not each["met"] for each in figures.values())
    for name, plain, target in [("create, write, close", 3, 60), ("open, read, close", 3, 32),
                                ("stat at rest", 1, 8)]:
        assert figures[name]["detail"] == f"{plain}.00 for a plain file"
        assert figures[name]["measured"] > plain
        assert figures[name]["at_most"] == target
    for access in ("O_RDONLY", "O_WRONLY", "O_RDWR"):
        for count, target in [("locks", 1), ("opens", 2)]:
            assert figures[f"{access}, {count}"]["measured"] >= 1
            assert figures[f"{access}, {count}"]["at_most"] == target
    assert not list(bare.root.iterdir())


@pytest.mark.parametrize("content", ["", "{", "[]", '{"emulated": true, "figures": []}',
                                     '{"emulated": true, "figures": [{"row": "compare", "figure": "x"}]}'])
def test_a_chart_of_something_else_is_refused(bare, content):
    (bare.root / "other.json").write_text(content)
    refusal = bare.run(BENCH, "chart", "other.json", status=1)
    assert refusal.stdout == ""
    assert "other.json" in refusal.stderr and "--json" in refusal.stderr
