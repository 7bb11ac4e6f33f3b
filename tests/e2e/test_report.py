"""harl report, and plans for devices that are only stated."""

import itertools
import os
import random
import re
import shutil
import string
from html.parser import HTMLParser

import pytest

DEVICES = ["--device=HDD:count=3,rate=50M/s,startup=4ms-14ms", "--device=ssd:rate=200m,startup=90us"]
NAME = "<img src=x onerror=alert(document.title='')>&amp;'.dat"


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags = []
        self.words = []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)


def trace(job, rows):
    lines = (",".join(map(str, row)) + "\n" for row in rows)
    job.harl("trace", "import", "-", input="file,rank,op,offset,length,start\n" + "".join(lines))


def checkpoint(job, name="out.dat"):
    trace(job, ((name, i % 4, op, i << 19, 1 << 19, start + i / 100)
                for op, start in (("write", 0), ("read", 1)) for i in range(64)))


def test_the_page_shows_what_the_plan_says_and_saves_no_plan(job):
    checkpoint(job)
    job.harl("report", "--html", "page.html")
    assert not (job.workspace / "plan.json").exists()
    page = Page((job.root / "page.html").read_text(encoding="utf-8"))
    [family] = job.json("plan")["families"]
    gain = family["gain"]
    assert f"{gain['write']:.2f}× write, {gain['read']:.2f}× read" in page.words
    assert family["signatures"][0]["notation"] in page.words
    assert "32 MiB written, 32 MiB read" in page.words
    assert [given["aria-label"] for tag, given in page.tags if tag == "svg"] == [
        "Writes: offset against time", "Reads: offset against time", "Request sizes",
        "Predicted I/O time", "Regions and their stripes", "Device load, before and after"]


def timed(name, op, blocks, size, seconds, start=0):
    return [f"{name},0,{op},{i * size},{size},{start + i * seconds / blocks},{seconds / blocks}\n"
            for i in range(blocks)]


def import_timed(job, rows):
    job.harl("trace", "import", "-", input="file,rank,op,offset,length,start,duration\n" + "".join(rows))


def opening(text):
    return [tuple(part.strip() for part in line.split(":", 1))
            for line in text.partition("\n\n")[0].splitlines()]


def test_plan_and_report_open_with_the_same_few_lines_whatever_stays_plain(job):
    names = itertools.islice(itertools.product(string.ascii_lowercase, repeat=3), 1000)
    import_timed(job, timed("out.dat", "write", 64, 1 << 20, 8) + timed("in.dat", "read", 32, 1 << 20, 4, 10) +
                 [row for name in names for row in timed("".join(name), "write", 1, 100, 0.001)])
    shown = job.harl("plan").stdout
    lines = opening(shown)
    families = {os.path.basename(family["family"]): family for family in job.json("plan")["families"]}
    expected = 1 + sum(sum(families[name]["predicted_seconds"].values()) for name in ("out.dat", "in.dat"))
    for name in ("out.dat", "in.dat"):
        assert {device for device, _ in families[name]["layout"]["regions"][0]["round"]} == {2}
    assert len(families) == 1002 and lines == [
        ("To place", "out.dat (64 MiB) on 1 SSD"),
        ("To copy", "in.dat (32 MiB) to 1 SSD"),
        ("To leave plain", "aaa (its files have at most 1 MiB), and 999 more families of files"),
        ("Time now", "13.00 s of I/O in a run, measured on plain files"),
        ("Time expected", f"{expected:.2f} s, predicted: {13 / expected:.2f}x as fast as plain files")]
    assert "{WRITE" not in shown and "round" not in shown
    verbose = job.harl("plan", "--verbose").stdout
    assert opening(verbose) == lines and "{WRITE" in verbose and "round" in verbose and "\nbml: " in verbose

    assert opening(job.harl("report").stdout) == lines
    markup = (job.root / "report.html").read_text(encoding="utf-8")
    words = [word for word in Page(markup.partition("<dl>")[2]).words if word.strip()]
    assert words[:10] == [part for line in lines for part in line]
    assert "and 1,000 more" in words and "<details><summary>Signatures" in markup
    for command in ("plan", "report", "gain", "status"):
        assert len(job.harl(command).stdout.splitlines()) < 20


def test_gain_puts_the_plain_families_on_one_line(job):
    import_timed(job, [row for name in string.ascii_lowercase
                       for row in timed(name, "write", 2, 1 << 20, 0.001)])
    job.harl("plan")
    job.harl("set", ".", "--plain")
    assert job.harl("gain").stdout.splitlines()[5:] == [
        "  and 23 more that stay plain; `harl gain --verbose` lists all"]
    assert len(job.harl("gain", "--verbose").stdout.splitlines()) == 28
    assert opening(job.harl("plan").stdout)[:2] == [
        ("To place", "nothing"), ("To leave plain", "a (a rule says plain), and 25 more families of files")]


def test_a_family_that_would_lose_is_not_promised_a_gain(job):
    import_timed(job, timed("out.dat", "write", 1024, 1 << 20, 0.5))
    lines = dict(opening(job.harl("plan").stdout))
    assert lines["To place"] == "nothing" and lines["Time expected"] == "the same"
    assert "predicted to be" in lines["To leave plain"]
    assert "Predicted gain" not in job.harl("report", "--html=-", encoding="utf-8").stdout


def test_a_long_path_is_shortened_and_is_whole_under_the_pointer(job):
    name = "results/" + "é" * 40 + "/deeper/still/out.dat"
    checkpoint(job, name)
    page = Page(job.harl("report", "--html=-", encoding="utf-8").stdout)
    assert "results/.../deeper/still/out.dat" in page.words and name not in "".join(page.words)
    assert ("bdi", {"title": name}) in page.tags


def test_regions_with_the_same_round_are_drawn_once(job):
    sizes = [4 << 10, 1 << 20] * 3
    trace(job, [("out.dat", i % 4, "write", (part << 26) + i * (1 << 19 if size < 1 << 19 else size), size, i)
                for part, size in enumerate(sizes) for i in range(64)])
    regions = job.json("plan", "--policy=harl")["families"][0]["layout"]["regions"]
    rounds = {str(region["round"]) for region in regions}
    page = Page(job.harl("report", "--html=-", encoding="utf-8").stdout)
    assert len(regions) > len(rounds) == sum(word.startswith("from ") and " on " in word for word in page.words)


def test_chromium_shows_a_name_as_text_and_has_nothing_to_fetch(job):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    checkpoint(job, NAME)
    job.harl("report")
    shown = job.run(browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
                    "--disable-background-networking", "--disable-component-update",
                    "--disable-sync", f"--user-data-dir={job.top}/browser",
                    *(["--no-sandbox"] if os.geteuid() == 0 else []),
                    "--dump-dom", (job.root / "report.html").as_uri(), encoding="utf-8")
    page = Page(shown.stdout)
    assert ("bdi", {"title": NAME}) in page.tags and any(w.startswith("<img src=x") for w in page.words)
    assert "HARL report" in page.words
    assert sum(tag == "path" for tag, _ in page.tags) == 8  # four ranks, writing and reading
    assert not [tag for tag, given in page.tags
                if tag in ("script", "img", "link") or "src" in given or "href" in given]


def test_scattered_requests_to_many_files_make_a_small_page_without_devices(bare):
    draw = random.Random(1).randrange
    trace(bare, [("big", draw(64), "read", draw(1 << 30), 4096, i) for i in range(30000)] +
          [("x" * (i % 200 + 1), 0, "write", 0, 1, 0) for i in range(200)])
    page = bare.harl("report", "--html=-", encoding="utf-8").stdout
    assert len(page) < 150_000
    assert "30,200" in page and "and 101 more" in page and "no plan" in page
    assert not re.search(r"\b(nan|inf)\b", page)


def test_what_if_needs_no_devices_and_follows_the_stated_speeds(bare):
    checkpoint(bare)
    plan = bare.json("plan", *DEVICES)
    assert [device["name"] for device in plan["devices"]] == ["hdd0", "hdd1", "hdd2", "ssd0"]
    assert plan["families"][0]["gain"]["write"] > 1
    assert not {"plan.json", "profiles.json"} & set(os.listdir(bare.workspace))

    [alone] = bare.json("plan", "--device=ssd:read_rate=32M,write_rate=16M,startup=0")["families"]
    assert alone["baseline_seconds"] == pytest.approx({"read": 1, "write": 2}, rel=0.01)
    page = bare.harl("report", "--html=-", *DEVICES, "--ssd-capacity=0", encoding="utf-8").stdout
    assert "what if: 3 HDDs and 1 SSD" in page and "<h3>SSD use</h3><b>0 B</b>" in page


@pytest.mark.parametrize("device, message", [
    ("tape:rate=1M", "start with hdd or ssd"),
    ("hdd:rate=50M", "it has no startup"),
    ("hdd:rate=50,startup=1ms", "give the rate a unit"),
    ("hdd:rate=50M,startup=8", '"8" is not a time'),
    ("hdd:rate=50M,statrup=8ms", 'did you mean "startup"?'),
    ("hdd:count=129,rate=50M,startup=8ms", "at most 128")])
def test_a_bad_device_is_wrong_usage(bare, device, message):
    trace(bare, [("f", 0, "read", 0, 1, 0)])
    assert message in bare.harl("plan", "--device", device, status=2).stderr
