"""harl report, and plans for devices that are only stated."""

import os
import random
import re
import shutil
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
    assert NAME in page.words and "HARL report" in page.words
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
