"""Files that move while they are in use."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))
from faults.harness import K, LAYOUTS, PRELUDE, PYTHON, Store, noise

LIFTED = LAYOUTS["striped"] | {"lifts": {"head": 64 * K, "body": 64 * K, "devices": [2], "segments": [[0, 999]]}}

SHARED_OFFSET = """
import sys, time
fd, (counts, count) = open('a/f', O_RDWR | O_CREAT), pipe()
write(fd, b'%063d\\n' % 0)
for writer in range(1, 5):
    if fork() == 0:
        n = 0
        while not access('stop', F_OK):
            write(fd, b'%d %061d\\n' % (writer, n)); n += 1; time.sleep(0.0001)
        write(count, b'%d ' % n); os._exit(0)
print(flush=True)
for _ in range(4): wait()
print(1 + sum(map(int, read(counts, 99).split())))
"""


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path.resolve()) as store:
        yield store.prepare(layout=LIFTED)


@pytest.mark.parametrize("move", ["place", "restore"])
def test_writers_that_share_an_offset_lose_nothing(store, move):
    with store.start(*PYTHON, PRELUDE + SHARED_OFFSET, mode="place") as writers:
        try:
            writers.stdout.readline()
            store.harl("set", "a/f", "--stripe", "8K")
            store.harl(move, "a/f")
        finally:
            (store.root / "stop").touch()
        written = int(writers.stdout.readline())
    data = store.client.load("a/f")
    assert b"\0" not in data and len(set(data.splitlines())) == written == len(data) // 64


@pytest.mark.parametrize("way", ["moved back", "renamed"])
def test_a_second_open_keeps_the_locks_on_a_plain_file(store, way):
    store.harl("set", "a", "--small", "on")
    change = "ftruncate(fd, 100)" if way == "moved back" else "rename('a/g', 'a/f')"
    name, size = ("a/f", 2048 * K) if way == "moved back" else ("a/g", 100)
    with store.start(*PYTHON, PRELUDE + f"""
fd = open('{name}', O_RDWR | O_CREAT); put(fd, bytes({size})); lseek(fd, 0, 0); lockf(fd, F_LOCK, 0)
{change}; pread(fd, 1, 0); open('a/f', O_RDWR)
print(flush=True); read(0, 1)""", mode="place", stdin=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with open(store.root / "a/f", "r+b") as file, pytest.raises(OSError):
            os.lockf(file.fileno(), os.F_TLOCK, 0)


def test_a_deleted_small_file_that_grows_is_freed(store):
    store.harl("set", "a", "--small", "100K")
    fd = store.client.open("a/f", os.O_RDWR | os.O_CREAT)
    store.client.unlink("a/f")
    store.client.put(fd, noise(1, 300 * K))
    assert store.client.get(fd) == noise(1, 300 * K)
    store.client.close(fd)
    assert store.pieces() == []


@pytest.mark.parametrize("held", [True, False])
def test_a_migrated_file_is_not_freed_under_an_idle_user(store, held):
    store.placed("a/f", noise(2, 300 * K))
    fd = store.client.open("a/f", os.O_RDWR)
    store.harl("set", "a/f", "--stripe", "8K")
    store.harl("place", "a/f")
    if not held:
        store.client.close(fd)
    with store.start("rm", "a/f", mode="place") as remover:
        assert remover.wait() == 0
    if held:
        assert store.client.get(fd) == noise(2, 300 * K)
        store.client.close(fd)
        store.harl("gc", "--force")
    assert store.pieces() == []


def test_de_lifting_keeps_the_modification_time(store):
    store.placed("a/f", noise(3, 900 * K))
    store.client.utime("a/f", (1000, 2000))
    store.harl("set", "a/f", "--stripe", "hdd=16K,ssd=32K")
    store.harl("place", "a/f")
    assert store.client.stat("a/f").st_mtime == 2000 and store.client.load("a/f") == noise(3, 900 * K)


def test_many_open_files_take_few_locks_of_one_file_and_are_all_kept_plain(job):
    job.harl("set", ".", "--stripe", "4K")
    for number in range(600):
        (job.root / str(number)).write_text("data")
    holder = "files = [open(str(n)) for n in [*range(600), *[599] * 200]]; print(flush=True); input()"
    with job.start("/usr/bin/python3", "-c", holder, mode="place", stdin=subprocess.PIPE) as reader:
        reader.stdout.readline()
        inodes = {str(path.stat().st_ino) for path in job.workspace.glob("gate*")}
        locked = [line.split()[-3].split(":")[-1] for line in open("/proc/locks")]
        assert max(locked.count(inode) for inode in inodes) < 300
        for name in ("0", "400", "599"):
            assert "a job has it open" in job.harl("place", name, status=1).stderr
        job.run("sh", "-c", "echo other >400; seq 9999 >new", mode="place")
        assert (job.root / "400").read_text() == "other\n"
        assert job.json("stat", "new")["placed"]
        reader.communicate("\n")
    job.harl("place", "599")
    assert job.json("stat", "599")["placed"]
