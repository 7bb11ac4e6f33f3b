"""Inputs: files that stay plain, and are read from copies."""

import fcntl
import hashlib
import json
import os
import random
import re
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from conftest import BUILD, LIBRARY, Job

M = 1 << 20
PYTHON = [sys.executable, "-S", "-I", "-c"]
# Prints a digest of the named files, read in shuffled pieces.
READER = """
import hashlib, os, random, sys
digest = hashlib.sha256()
for name in sys.argv[1:]:
    fd = os.open(name, os.O_RDONLY)
    offsets = list(range(0, os.fstat(fd).st_size, 65536))
    random.Random(1).shuffle(offsets)
    pieces = {at: os.pread(fd, 65536, at) for at in offsets}
    digest.update(b"".join(pieces[at] for at in sorted(pieces)))
    os.close(fd)
print(digest.hexdigest())
"""


class Inputs:
    """A job with an input directory."""

    def __init__(self, job, *options):
        self.job = job
        self.directory = job.top / "inputs"
        self.directory.mkdir()
        job.init("--input", self.directory, *options).state_profiles(faster=10)
        if "gets no copies" in job.harl("status").stderr:
            pytest.skip("the temporary directory is in memory")

    def add(self, name, size, seed=0):
        path = self.directory / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(random.Random(f"{name}{seed}").randbytes(size))
        return path

    def copied(self, name, size):
        path = self.add(name, size)
        self.job.harl("place", "--copy", path)
        return path

    def counted(self, *command, mode="auto", under=None, env=None):
        """Runs a command with the library. Returns its output, and the bytes that it read of the inputs."""
        settle()
        log = self.job.top / "calls"
        result = self.job.run("strace", "-ffyqo", log, "-s0", "-e", "trace=read,readv,pread64,preadv,preadv2",
                              "-E", f"LD_PRELOAD={LIBRARY}", "-E", f"HARL_MODE={mode}", *command, env=env)
        assert "harl" not in result.stderr
        count = 0
        for path in self.job.top.glob("calls.*"):
            count += sum(map(int, re.findall(rf"<{under or self.directory}/(?!\.harl).* = (\d+)$", path.read_text(), re.M)))
            path.unlink()
        return result.stdout, count

    def read(self, *paths, **options):
        output, count = self.counted(*PYTHON, READER, *paths, **options)
        assert output.strip() == digest(*paths)
        return count

    def pieces(self, pattern="*.*"):
        return sorted(self.job.top.glob(f"*/u*/copies-*/{pattern}"))

    def used(self, directory):
        return sum(min(path.stat().st_blocks * 512, -(-path.stat().st_size // 4096) * 4096)
                   for path in self.pieces() if directory in path.parents)


def digest(*paths):
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def settle():
    """A file is copied only once its last change is a moment old."""
    time.sleep(0.15)


def times(path):
    return path.stat().st_ino, path.stat().st_mtime_ns, path.stat().st_ctime_ns


@pytest.fixture
def inputs(bare):
    return Inputs(bare)


@pytest.fixture
def open_to_all():
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Job(Path(name).resolve())


def verdict(job):
    (family,) = job.json("gain")["families"]
    return family


@pytest.mark.parametrize("where", ["input", "root"])
def test_a_file_that_is_only_read_is_traced_copied_and_then_served(inputs, where):
    path = inputs.add("mesh.1", 5 * M + 77)
    if where == "root":
        path = path.rename(inputs.job.root / path.name)
    before, size = times(path), path.stat().st_size
    assert inputs.read(path, under=path.parent) >= size and not inputs.pieces()
    assert size <= inputs.read(path, under=path.parent) < size + 8192
    assert verdict(inputs.job)["verdict"] == "copy" and verdict(inputs.job)["placed_seconds"] is None
    assert inputs.read(path, under=path.parent) == 0
    assert verdict(inputs.job)["placed_seconds"] > 0 and verdict(inputs.job)["plain_seconds"] > 0
    assert times(path) == before
    assert inputs.job.json("stat", path)["copied_bytes"] == size
    assert inputs.job.json("fsck")["clean"]


def test_a_file_that_is_opened_for_writing_but_only_read_stays_plain(inputs):
    path = inputs.add("table", 2 * M).rename(inputs.job.root / "table")
    code = READER.replace("O_RDONLY", "O_RDWR | os.O_CREAT")
    for _ in range(2):
        inputs.counted(*PYTHON, code, path)
    # Other nodes learn of a reader only by its share of the gate.
    with inputs.job.start(*PYTHON, "f = open('table'); print(flush=True); input()", preload=True,
                          stdin=subprocess.PIPE) as reader:
        reader.stdout.readline()
        assert "a job has it open" in inputs.job.harl("place", path, status=1).stderr
        reader.communicate("\n")
    assert inputs.counted(*PYTHON, code, path, under=path.parent) == (digest(path) + "\n", 0)
    assert path.stat().st_size == 2 * M


def test_many_small_inputs_are_copied_whatever_their_names(inputs):
    names = [f"{a}{b}/{b}{a}.png" for a in "ghijklmnop" for b in "qrstuvwx"]
    paths = [inputs.add(name, 3000 + 500 * i) for i, name in enumerate(names)]
    inputs.read(*paths)
    inputs.job.harl("plan")
    assert [entry["family"] for entry in json.loads((inputs.job.workspace / "plan.json").read_text())["entries"]] == [
        f"{inputs.directory}/**"]
    assert inputs.read(*paths, mode="place") < 1.05 * sum(path.stat().st_size for path in paths)
    assert inputs.read(*paths, mode="place") == 0
    assert inputs.job.json("status")["copies"]["files"] == len(paths)


def test_an_input_is_never_placed(inputs):
    path = inputs.add("a", 2 * M)
    inputs.job.harl("set", inputs.directory, "--stripe", "64K")
    assert "--copy" in inputs.job.harl("place", path, status=1).stderr
    inputs.job.harl("place")
    inputs.job.run("sh", "-c", f"cat {path} >{path}.new; echo more >>{path}", mode="place")
    assert path.stat().st_size == 2 * M + 5 and Path(f"{path}.new").stat().st_size == 2 * M
    assert inputs.read(path) > 0 and inputs.read(path) == 0


CHANGES = {
    "write": "os.pwrite(own, b'new', 70000)",
    "write, and set the times back": "t = os.stat(name); os.pwrite(own, b'new', 70000); "
                                     "os.utime(name, ns=(t.st_atime_ns, t.st_mtime_ns))",
    "truncate": "os.truncate(name, 70001)",
    "append": "os.pwrite(own, b'new', os.stat(name).st_size)",
    "punch a hole": "subprocess.run(['fallocate', '-p', '-o65536', '-l8192', name], env={}, check=True)",
    "store through a mapping": "mapped[70000] = 2",
    "replace": "open(name + '~', 'wb').write(bytes(len(mapped))); os.rename(name + '~', name)",
    "without the library": "subprocess.run(['/bin/dd', 'if=/dev/urandom', 'of=' + name, 'count=200', "
                           "'conv=notrunc', 'status=none'], env={}, check=True)",
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_shows_in_the_next_read(inputs, change):
    path = inputs.copied("a", M + 5)
    # sendfile is never served by a copy, so it gives what the descriptor's file really holds.
    code = f"""
import mmap, os, subprocess, sys, time
name = sys.argv[1]
own = os.open(name, os.O_RDWR)
mapped = mmap.mmap(own, 0)
mapped[70000] = 1
time.sleep(0.15)
def check(fd):
    plain = os.memfd_create('plain')
    os.sendfile(plain, fd, 0, 1 << 22)
    assert os.pread(fd, 1 << 22, 0) == os.pread(plain, 1 << 22, 0)
fd = os.open(name, os.O_RDONLY)
check(fd); check(fd)
{CHANGES[change]}
check(fd); check(os.open(name, os.O_RDONLY))
"""
    size = path.stat().st_size
    assert inputs.counted(*PYTHON, code, path, env={"PATH": os.defpath})[1] < 4 * size  # the second read was served
    inputs.read(path)
    assert inputs.read(path) == 0
    assert len(inputs.pieces("*.record")) == 1


def test_a_long_direct_write_is_not_copied_half_done(inputs):
    path = inputs.copied("a", M)
    code = """
import mmap, os, sys, threading, time
name, size = sys.argv[1], 768 << 20
memory, own = mmap.mmap(-1, 1 << 20), os.open(name, os.O_WRONLY | os.O_DIRECT)
os.pwritev(own, [memory] * 768, 0)
memory[:] = b'B' * len(memory)
writer = threading.Thread(target=os.pwritev, args=(own, [memory] * 768, 0))
writer.start()
time.sleep(0.13)
os.pread(os.open(name, os.O_RDONLY), 4096, size - 4096)
writer.join()
"""
    inputs.job.run(*PYTHON, code, path, preload=True)
    assert inputs.job.run("tail", "-c", 4096, path, preload=True).stdout == "B" * 4096
    path.unlink()


def zero(path):
    path.write_bytes(bytes(path.stat().st_size))


DAMAGE = {
    "data missing": lambda i: i.pieces("*.data")[0].unlink(),
    "data cut short": lambda i: os.truncate(i.pieces("*.data")[0], 5000),
    "data never written": lambda i: zero(i.pieces("*.data")[0]),
    "record missing": lambda i: i.pieces("*.record")[0].unlink(),
    "record cut short": lambda i: os.truncate(i.pieces("*.record")[0], 200),
    "record never written": lambda i: zero(i.pieces("*.record")[0]),
    "folder purged": lambda i: shutil.rmtree(i.pieces()[0].parents[1]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_copy_costs_only_time(inputs, damage):
    path = inputs.copied("a", 2 * M)
    DAMAGE[damage](inputs)
    found = inputs.job.json("fsck")
    assert found["clean"] and (found["copies"]["useless"] > 0) == (damage not in ("data never written", "folder purged"))
    assert inputs.read(path) > 0
    inputs.read(path)
    assert inputs.read(path) == 0
    inputs.job.harl("fsck", "--repair")
    assert inputs.job.json("fsck")["copies"]["useless"] == 0


def test_the_original_is_read_while_a_device_is_gone(inputs):
    path = inputs.copied("a", 2 * M)
    ssd = inputs.job.devices[-1]
    ssd.rename(ssd.with_name("away"))
    ssd.mkdir()
    output = inputs.job.run(*PYTHON, READER, path, preload=True).stdout
    assert output.strip() == digest(path) and not list(ssd.iterdir())


def test_kills_while_filling_leave_a_copy_that_can_be_finished(inputs):
    path = inputs.copied("a", 24 * M)
    chance = random.Random(7)
    for _ in range(6):
        inputs.job.harl("gc", "--copies")
        readers = [inputs.job.start(*PYTHON, "print(flush=True)\n" + READER, path, preload=True) for _ in range(3)]
        readers[0].stdout.readline()
        time.sleep(chance.uniform(0, 0.06))
        for reader in readers:
            reader.send_signal(signal.SIGKILL)
            reader.communicate()
        assert inputs.job.run(*PYTHON, READER, path, preload=True).stdout.strip() == digest(path)
    assert inputs.read(path) == 0
    inputs.job.harl("gc")
    assert len(inputs.pieces()) == 2


def test_a_program_that_exits_without_closing_still_fills(inputs):
    path = inputs.copied("a", 200_000)
    inputs.job.harl("gc", "--copies")
    inputs.counted(*PYTHON, "import os, sys; os.read(os.open(sys.argv[1], 0), 1 << 20); os._exit(0)", path)
    assert inputs.read(path) == 0


@pytest.mark.parametrize("command", [
    "sha256sum {}", "cat {} | cksum", "cksum <{}", "dd if={} bs=1000 skip=7 status=none | cksum",
    "dd if={} bs=64K iflag=direct status=none | cksum", "tail -c 5000 {} | cksum", "awk 'END {{print NR}}' {}",
    "(head -c 100 | cksum; cksum) <{}"])
def test_programs_get_the_bytes_from_the_copy(inputs, command):
    command = command.format(inputs.copied("a", M + 4321))
    assert inputs.counted("sh", "-c", command) == (inputs.job.run("sh", "-c", command).stdout, 0)


def test_direct_reads_fill_a_copy_to_its_last_byte(inputs):
    path = inputs.copied("a", 300_001)
    inputs.job.harl("gc", "--copies")
    command = ["sh", "-c", f"dd if={path} bs=1M iflag=direct status=none | sha256sum"]
    assert inputs.counted(*command)[0].startswith(digest(path))
    assert inputs.read(path) == 0


def test_copies_that_do_not_pay_are_removed(inputs):
    path = inputs.add("a", 2 * M)
    for _ in range(3):
        inputs.read(path)
    # The run on copies then seems to have taken 100 s.
    for report in inputs.job.workspace.glob("users/*/times/*"):
        report.write_text(re.sub(r"^(time1 read . 2 (?:\d+ ){4})(\d+) \d+ \d+",
                                 lambda m: f"{m[1]}{m[2]} {int(m[2]) + 10**11} {10**11}", report.read_text(), flags=re.M))
    assert inputs.pieces()
    assert "copies measured" in verdict(inputs.job)["reason"]
    assert inputs.read(path) >= 2 * M and not inputs.pieces()


def test_a_lower_capacity_takes_effect_at_once(inputs):
    for name in "abc":
        inputs.copied(name, M)
    inputs.job.harl("init", "--no-calibrate", "--ssd-capacity=1500K")
    assert inputs.job.json("status")["copies"]["files"] == 1


def test_calls_give_what_they_give_on_the_original(inputs):
    code = """
import ctypes, fcntl, mmap, os, sys
libc = ctypes.CDLL(None, use_errno=True)
def show(call):
    try: print(call())
    except OSError as error: print(error.errno)
fd = os.open(sys.argv[1], os.O_RDONLY)
for address in (0, 8, ctypes.cast(libc.read, ctypes.c_void_p).value):
    print(libc.read(fd, ctypes.c_void_p(address), 100), ctypes.get_errno(), os.lseek(fd, 0, os.SEEK_CUR))
parts = [bytearray(n) for n in (3, 0, 5000)]
print(os.readv(fd, parts), parts, os.read(os.dup(fd), 9), os.lseek(fd, -4, os.SEEK_END), os.read(fd, 9), os.read(fd, 9))
for at in (-1, 99_999, 100_000, 2**62, 2**63 - 5):
    show(lambda: os.pread(fd, 10, at))
show(lambda: os.write(fd, b'x'))
show(lambda: mmap.mmap(fd, 0, prot=mmap.PROT_READ)[:9])
fcntl.fcntl(fd, fcntl.F_SETFL, os.O_DIRECT)
show(lambda: os.pread(fd, 10, 1))
"""
    path = inputs.copied("a", 100_000)
    assert inputs.counted(*PYTHON, code, path) == (inputs.job.run(*PYTHON, code, path).stdout, 0)


def test_a_file_size_limit_does_not_end_a_program_that_only_reads(inputs):
    whole, absent = inputs.copied("a.1", M), inputs.add("a.2", M)
    os.utime(inputs.pieces("*.record")[0], (1, 1))  # so that its use is due to be noted
    settle()
    command = f"ulimit -f 0; cat {whole} {absent} | sha256sum"
    assert inputs.job.run("sh", "-c", command, preload=True).stdout.startswith(digest(whole, absent))


def test_what_is_left_of_a_pointer_is_not_copied(inputs):
    job = inputs.job
    job.harl("set", "placed", "--stripe", "64K")
    job.run("sh", "-c", "echo data >placed", mode="place")
    paths = [inputs.add(f"f.{i}", 5000) for i in range(12)]
    paths[-1].write_bytes((job.root / "placed").read_bytes() + b"appended")
    job.harl("place", "--copy", inputs.directory, status=1)
    settle()
    for _ in range(2):
        assert "Input/output error" in job.run(*PYTHON, READER, *paths, preload=True, status=1).stderr


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_another_owners_read_only_file_gets_a_private_copy(open_to_all):
    bare = open_to_all
    inputs = Inputs(bare)
    path = inputs.add("a", 2 * M)
    path.chmod(0o444)
    bare.harl("place", "--copy", path)
    bare.harl("gc", "--copies")
    library = shutil.copy(LIBRARY, bare.top)
    for device in bare.devices:
        device.chmod(0o1777)
    as_nobody = dict(user=65534, group=65534, extra_groups=[], umask=0)
    assert bare.run("sha256sum", path, env={"LD_PRELOAD": library}, **as_nobody).stdout.startswith(digest(path))
    pieces = inputs.pieces()
    assert len(pieces) == 2 and {(p.stat().st_uid, p.stat().st_mode & 0o777) for p in pieces} == {(65534, 0o600)}
    assert pieces[0].parent.stat().st_mode & 0o777 == 0o700
    path.chmod(0o400)
    bare.run("sha256sum", path, env={"LD_PRELOAD": library}, status=1, **as_nobody)


def test_gc_frees_copies_that_no_run_would_use(inputs):
    job = inputs.job
    kept, changed, deleted, cleared = (inputs.copied(name, M) for name in ("kept", "changed", "deleted", "cleared"))
    changed.write_bytes(b"other")
    deleted.unlink()
    job.harl("set", cleared, "--clear")
    assert [job.json("status")["copies"][key] for key in ("files", "useless")] == [1, 3]
    assert {entry["path"] for entry in job.json("gc")["entries"]} == {str(changed), str(deleted), str(cleared)}
    assert inputs.read(kept) == 0
    job.harl("fsck", "--empty")
    job.harl("restore", "--all")
    assert not inputs.pieces()


def test_copies_stay_within_the_capacity_and_give_way_to_placed_files(bare):
    inputs = Inputs(bare, "--ssd-capacity=3M")
    ssd = bare.devices[-1]
    first, second = inputs.copied("first", 2 * M), inputs.add("second", 2 * M)
    assert "ssd_capacity" in bare.harl("place", "--copy", second, status=1).stderr
    assert inputs.read(second) > 0 and inputs.read(first) == 0 and inputs.used(ssd) <= 3 * M
    bare.harl("set", "out", "--stripe", "ssd=1M")
    bare.run("dd", "if=/dev/zero", "of=out", "bs=1M", "count=2", mode="place")
    assert bare.json("stat", "out")["devices"][-1]["spilled_bytes"] == 0 and inputs.used(ssd) <= M
    assert inputs.read(first) > 0


def test_a_filler_that_is_stopped_holds_no_one_up_for_good(bare):
    inputs = Inputs(bare, "--ssd-capacity=3M")
    inputs.copied("a.1", 2 * M)
    other = inputs.add("a.2", 100_000)
    bare.harl("set", "out", "--stripe", "ssd=1M")
    with open(inputs.pieces("ledger")[0], "r+") as ledger:
        fcntl.lockf(ledger, fcntl.LOCK_EX)
        inputs.read(other)
        bare.run("dd", "if=/dev/zero", "of=out", "bs=2M", "count=1", mode="place")
    assert inputs.used(bare.devices[-1]) < M


def test_the_local_directory_serves_the_second_pass_of_the_first_run(bare):
    inputs = Inputs(bare, "--local", "${DRIVE}/harl", "--local-capacity=4M")
    paths = [inputs.add(f"sample.{i}", 100_000) for i in range(20)] + [inputs.add("shard", 3 * M // 2)]
    size = sum(path.stat().st_size for path in paths)
    env = {"DRIVE": bare.top / "drive"}
    for _ in range(3):
        assert size <= inputs.read(*paths, *paths, env=env) <= size + 2048 * (len(paths) + 1)  # and their heads
        assert not inputs.pieces() and list(bare.top.glob("drive/harl/u*/copies-*/*.data"))
        shutil.rmtree(bare.top / "drive")
    assert {family["verdict"] for family in bare.json("gain")["families"]} == {"plain"}
    assert inputs.read(*paths, *paths, env=env) >= 2 * size  # the run that gives the baseline
    assert all(family["plain_seconds"] and family["placed_seconds"] for family in bare.json("gain")["families"])
    assert "not set" in bare.harl("status").stderr


def test_a_data_set_larger_than_the_local_capacity_keeps_its_first_part(bare):
    inputs = Inputs(bare, "--local", bare.top / "drive", "--local-capacity=1M")
    paths = [inputs.add(f"sample.{i}", 100_000) for i in range(20)]
    assert inputs.read(*paths, *paths) < 3_200_000
    assert 0.8 * M < inputs.used(bare.top / "drive") <= M


@pytest.mark.parametrize("collective", [[], ["--collective"]], ids=["independent", "collective"])
def test_ranks_fill_a_remapped_copy_together(inputs, mpi, collective):
    program = BUILD / f"examples/tiles-{mpi.name}"
    path = inputs.directory / "matrix"
    cells = 300 * 1250
    path.write_bytes(struct.pack(f"<{cells}Q", *((cell + 1) * 0x9e3779b97f4a7c15 % 2**64 for cell in range(cells))))
    command = [*mpi.launch(4), program, path, "--read", "--rows", 300, "--columns", 1250, *collective]
    inputs.job.run(*command, mode="trace")
    inputs.job.harl("plan", "--policy", "remap")
    settle()
    inputs.job.run(*command, preload=True)
    assert "remap" in inputs.job.json("stat", path)["copy_layout"]
    assert "lists served" in inputs.job.run(*command, preload=True, env={"HARL_LOG": "debug"}).stderr
    assert inputs.counted(*command)[1] == 0


def test_a_copy_of_version_1_is_understood(inputs):
    inputs.copied("a", 1)
    (folder,) = {path.parent for path in inputs.pieces()}
    inputs.job.harl("gc", "--copies")
    shutil.copytree(Path(__file__).parents[1] / "fixtures/copy-v1", folder, dirs_exist_ok=True)
    (entry,) = inputs.job.json("gc")["entries"]
    assert entry["path"] == "/mnt/inputs/mesh" and not inputs.pieces()


def test_slips_get_the_remedy(inputs):
    job = inputs.job
    assert "name the directory" in job.harl("init", "--input", "nowhere", status=2).stderr
    assert "goes with --local" in job.harl("init", "--local-capacity", "1G", status=2).stderr
    for word in ("$", "${TMPDIR:-/tmp}/harl"):
        assert "neither $NAME" in job.harl("init", "--local", word, status=2).stderr
    job.harl("set", inputs.directory, "--plain")
    assert "keeps it plain" in job.harl("place", "--copy", inputs.add("a", 9), status=1).stderr
    assert len(job.json("status")["rules"]) == 1
    assert "holds the input" in job.harl("init", "--local", inputs.directory, status=2).stderr
    assert "--input" in job.harl("place", "--copy", "/etc/passwd", status=1).stderr
    assert "No such file" in job.harl("place", "--copy", "nothing", status=1).stderr
    assert "gets no copies" in job.harl("init", "--no-calibrate", "--input", "/dev/shm").stderr
