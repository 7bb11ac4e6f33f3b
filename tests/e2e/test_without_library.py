"""What serves programs that lack the library: `harl run --restore` and `harl mount`."""

import errno
import mmap
import os
import random
import shutil
import signal
import sys
import tarfile
import time
from contextlib import contextmanager

import pytest

from conftest import HARL

M = 1 << 20
DATA = random.Random(1).randbytes(5 * M + 123)


@pytest.fixture
def striped(job):
    job.harl("set", ".", "--stripe", "64K")
    (job.top / "data").write_bytes(DATA)
    return job


def copy(name):
    return f"dd if=../data of={name} bs=1M status=none"


def is_pointer(path):
    with open(path, "rb") as file:
        return file.read(12) == b"HARL pointer"


def restoring(script):
    return HARL, "run", "--mode=place", "--restore", "--", "sh", "-c", script


@pytest.mark.parametrize("ending, status", [("exit 0", 0), ("exit 7", 7), ("kill -9 $$", -9)])
def test_restore_leaves_what_the_command_wrote_plain_and_keeps_its_status(striped, ending, status):
    job = striped
    job.run("sh", "-c", f"{copy('earlier')}; {copy('rewritten')}", mode="place")
    script = f"{copy('new')}; mv new renamed; {copy('rewritten')}; {copy('gone')}; rm gone; cmp earlier ../data"
    result = job.run(*restoring(f"{script}; HARL_MODE=off head -c 12 renamed; {ending}"), status=status)
    assert result.stdout == "HARL pointer" and "file 2 of 2" in result.stderr
    assert (job.root / "renamed").read_bytes() == (job.root / "rewritten").read_bytes() == DATA
    assert is_pointer(job.root / "earlier")
    job.harl("fsck")


def test_restore_follows_a_time_limit_and_loses_nothing_if_it_is_killed(striped):
    job = striped
    for number, name in [(signal.SIGTERM, "ended"), (signal.SIGKILL, "killed")]:
        with job.start(*restoring(f"exec 3>>{name}; cat ../data >&3; echo ready; exec sleep 100")) as process:
            assert process.stdout.readline() == "ready\n" and is_pointer(job.root / name)
            (os.kill if name == "ended" else os.killpg)(process.pid, number)
            assert process.wait(60) == -number
    assert (job.root / "ended").read_bytes() == DATA
    assert job.harl("cat", "killed", text=False).stdout == DATA


def test_restore_reports_a_failure_of_its_own(striped, bare_directory):
    job = striped
    lost = job.run(*restoring(f"{copy('f')}; mv ../hdd0 ../away"), status=1)
    assert "hdd0" in lost.stderr
    (job.top / "away").rename(job.top / "hdd0")
    assert "nowhere" in job.harl("run", "--restore", "--", "nowhere", status=1).stderr
    assert job.harl("run", "--restore", "--", "echo", "hi", cwd=bare_directory).stdout == "hi\n"


@pytest.fixture
def bare_directory(tmp_path_factory):
    return tmp_path_factory.mktemp("bare")


@contextmanager
def mounted(job, point):
    if not os.access("/dev/fuse", os.W_OK) or not HARL.with_name("harl-mount").exists():
        pytest.skip("there is no FUSE here")
    point.mkdir()
    job.harl("mount", point)
    try:
        yield point
    finally:
        job.run("fusermount3", "-uz", point)


def test_the_view_gives_archivers_the_data_while_a_job_writes(striped):
    job = striped
    job.run("sh", "-c", f"mkdir d; {copy('d/f')}; ln d/f d/link; ln -s f d/symbolic; touch -d @1000 d/f", mode="place")
    (job.root / "d/plain").write_bytes(DATA[:1531])  # as long as a pointer
    writer = "import os\nwhile not os.path.exists('stop'): open('busy', 'wb').write(bytes(300000))"
    with mounted(job, job.root / "view") as view, job.start(sys.executable, "-c", writer, mode="place"):
        try:
            assert set(os.listdir(view)) - {"busy"} == {"d"} and not (view / "view").exists()
            status = (view / "d/f").stat()
            assert (status.st_size, status.st_mtime, status.st_nlink) == (len(DATA), 1000, 2)
            job.run("tar", "cf", "../d.tar", "-C", view, "d")
            job.run("rsync", "-aHX", view / "d", "../synced")
            assert job.run("busybox", "cat", view / "d/symbolic", text=False).stdout == DATA
            with open(view / "d/f", "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
                assert mapped[:] == DATA
            with pytest.raises(OSError) as refused:
                open(view / "d/f", "ab")
            assert refused.value.errno == errno.EROFS
        finally:
            (job.root / "stop").touch()
    with tarfile.open(job.top / "d.tar") as archive:
        assert archive.extractfile("d/f").read() == DATA and archive.getmember("d/symbolic").issym()
        assert archive.getmember("d/f").islnk() or archive.getmember("d/link").islnk()
    assert (job.top / "synced/d/link").read_bytes() == DATA
    assert (job.top / "synced/d/plain").read_bytes() == DATA[:1531]
    assert is_pointer(job.root / "d/f")


def test_an_open_file_in_the_view_follows_writes_and_moves(striped):
    job = striped
    job.run("sh", "-c", copy("f"), mode="place")
    time.sleep(0.05)  # so that the file counts as at rest, and is loaded ahead
    model = bytearray(DATA)
    choose = random.Random(2)
    with mounted(job, job.top / "view") as view, open(view / "f", "rb", buffering=0) as file:
        for step in range(8):
            assert file.read(600_000) == model[600_000 * step:][:600_000]
            if step % 2 == 1:
                at = file.tell() + choose.randrange(500_000)
                model[at:at + 4] = b"%04d" % step
                job.run("dd", "of=f", "bs=1", f"seek={at}", "conv=notrunc", input=f"{step:04}", preload=True)
            if step == 4:
                job.harl("restore", "f")
        assert os.pread(file.fileno(), 6 * M, 0) == model


def test_the_view_names_several_roots_and_gives_an_error_for_lost_data(bare):
    job = bare
    for name in ("one/out", "two/out"):
        (job.root / name).mkdir(parents=True)
    job.init("--root=one/out", "--root=two/out")
    job.harl("set", "two/out", "--stripe", "64K")
    (job.top / "data").write_bytes(DATA)
    job.run("sh", "-c", f"{copy('two/out/f')}; {copy('two/out/lost')}; {copy('two/out/damaged')}", mode="place")
    with open(job.root / "two/out/damaged", "ab") as pointer:
        pointer.write(b"more")
    with mounted(job, job.top / "view") as view:
        assert sorted(os.listdir(view)) == ["out", "out-2"] and (view / "out-2/f").read_bytes() == DATA
        (job.top / "hdd1").rename(job.top / "away")
        for name in ("lost", "damaged"):  # the view may still have f's backing files open
            with pytest.raises(OSError) as failed:
                (view / "out-2" / name).read_bytes()
            assert failed.value.errno == errno.EIO


def test_mount_says_what_to_do_when_it_cannot(job):
    shutil.copy(HARL, job.top)
    assert "`harl cat`" in job.run(job.top / "harl", "mount", "x", status=1).stderr
    if HARL.with_name("harl-mount").exists():
        for point in (".", "missing"):
            assert "name an empty directory" in job.harl("mount", point, status=1).stderr
