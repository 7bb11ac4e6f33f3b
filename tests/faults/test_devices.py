"""Devices that are full, failing, interrupted, missing or moved."""

import shutil
import subprocess
from pathlib import Path

import pytest
from harness import K, noise

SIZE = 700_001
DATA = noise(1, SIZE)
SAVE = f"save('a/f', noise(1, {SIZE}))"
each_device = pytest.mark.parametrize("device", [0, 1, 2], ids=["hdd0", "hdd1", "ssd0"])


def spilled(store, name):
    return sum(device["spilled_bytes"] for device in store.json("stat", name)["devices"])


@each_device
@pytest.mark.parametrize("kind, calls", [("EINTR", "create open read write resize sync"),
                                         ("short", "read write")])
def test_interruptions_and_short_transfers_are_not_seen(bare, layout, device, kind, calls):
    store = bare.prepare(layout=layout)
    faults = dict(under=store.devices[device], kind=kind, calls=calls)
    store.act(f"""
fd, data = open('a/f', O_RDWR | O_CREAT), noise(1, {SIZE})
assert write(fd, data + data) == 2 * {SIZE}
ftruncate(fd, {SIZE}); posix_fallocate(fd, 0, {SIZE}); fsync(fd)
assert pread(fd, 2 * {SIZE}, 0) == data and pread(fd, 999, 20_000) == data[20_000:20_999]
rename('a/f', 'b/f')""", **faults)
    assert store.json("stat", "b/f")["placed"]
    store.act(["place", "b/f"], **faults)
    store.act(["restore", "b/f"], **faults)
    assert (store.root / "b/f").read_bytes() == DATA
    assert store.pieces() == []


@each_device
@pytest.mark.parametrize("calls, call", [("read", "get(fd)"), ("write", f"put(fd, noise(1, {SIZE}))"),
                                         ("sync", "fsync(fd)"), ("sync", "fdatasync(fd)"),
                                         ("resize", f"posix_fallocate(fd, 0, 2 * {SIZE})")])
def test_a_failing_device_gives_the_caller_eio(store, device, calls, call):
    store.placed("a/f", DATA)
    ran = store.act(f"fd = open('a/f', O_RDWR); {call}", status=1, under=store.devices[device],
                    kind="EIO", calls=calls)
    assert "[Errno 5]" in ran.stderr
    assert store.client.load("a/f") == DATA
    store.harl("fsck")


@each_device
@pytest.mark.parametrize("command", ["restore", "cat"])
def test_a_command_that_cannot_read_fails_and_keeps_the_file(store, device, command):
    store.placed("a/f", b"text " * SIZE)
    ran = store.act([command, "a/f"], status=1, under=store.devices[device], kind="EIO", calls="read")
    assert str(store.devices[device]) in ran.stderr
    assert store.client.load("a/f") == b"text " * SIZE
    store.harl("fsck")


@pytest.mark.parametrize("device", [0, 1])
def test_a_full_hdd_gives_a_short_count_and_then_enospc(bare, layout, device):
    store = bare.prepare(layout=layout)
    ran = store.act(f"""
fd, data = open('a/f', O_WRONLY | O_CREAT), noise(1, {SIZE})
print(done := write(fd, data)); write(fd, data[done:])""",
                    status=1, full=store.devices[device], room=20_000)
    assert "[Errno 28]" in ran.stderr and 0 < int(ran.stdout) < SIZE
    assert store.client.load("a/f") == DATA[:int(ran.stdout)]
    store.harl("fsck")


@each_device
def test_a_device_that_takes_nothing_does_not_stop_a_new_file(store, device):
    store.act(SAVE, under=store.devices[device], kind="ENOSPC", calls="create write")
    assert store.client.load("a/f") == DATA
    store.repair()


def test_restoring_onto_a_full_disk_keeps_the_file(store):
    store.placed("a/f", DATA)
    for step in (1, 2, 3, 4):
        store.act(["restore", "a/f"], status=1, under=store.root, kind="ENOSPC", calls="write", at=step)
        assert store.client.load("a/f") == DATA
        store.harl("fsck")


@pytest.fixture
def small_ssd(bare):
    ssd = bare.top / "ssd0"
    ssd.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=512k", "ssd", ssd],
                      capture_output=True).returncode != 0:
        pytest.skip("cannot mount a tmpfs")
    yield ssd
    subprocess.run(["umount", "--lazy", ssd], check=True)


def test_a_really_full_ssd_spills(bare, small_ssd, layout):
    store = bare.prepare(layout=layout)
    files = {f"a/n.{i}": noise(i, SIZE) for i in range(5)}
    for name, data in files.items():
        store.placed(name, data)
    assert spilled(store, "a/n.0") == 0 and spilled(store, "a/n.4") > 0
    assert {name: store.client.load(name) for name in files} == files
    store.harl("fsck")
    store.clear()
    store.placed("a/f", DATA)
    assert spilled(store, "a/f") == 0


def test_writers_of_one_file_spill_together(bare, small_ssd):
    store = bare.prepare()
    store.act("""
fd, data, children = open('a/f', O_WRONLY | O_CREAT), noise(1, 4_000_000), []
for rank in range(4):
    if (child := fork()) == 0:
        for at in range(rank * 50_000, len(data), 200_000): put(fd, data[at:at + 50_000], at)
        _exit(0)
    children.append(child)
assert [waitpid(child, 0)[1] for child in children] == [0] * 4""")
    assert store.client.load("a/f") == noise(1, 4_000_000) and spilled(store, "a/f") > 0
    store.harl("fsck")


def test_the_capacity_holds_over_many_files_and_returns(bare, layout):
    store = bare.prepare("--ssd-capacity=1M", layout=layout)
    ssd = store.devices[2]
    for _ in range(2):
        files = {f"a/n.{i}": noise(i, 200_000) for i in range(20)}
        for name, data in files.items():
            store.placed(name, data)
        assert 900 * K < store.used(ssd) <= 1024 * K
        assert {name: store.client.load(name) for name in files} == files
        store.harl("fsck")
        store.client.truncate("a/n.0", 0)
        store.harl("restore", "a/n.1")
        store.placed("a/f", files["a/n.0"])
        assert spilled(store, "a/f") == 0
        store.clear()


@pytest.mark.parametrize("call", ["fsync", "fdatasync"])
def test_a_sync_covers_every_piece_and_its_name(bare, call):
    store = bare.prepare("--ssd-capacity=64K")
    ran = store.act(f"fd = open('a/f', O_WRONLY | O_CREAT); put(fd, noise(1, {SIZE})); {call}(fd)",
                    kind="log", calls="sync")
    synced = {Path(line.split(" ", 2)[2]) for line in ran.stderr.splitlines()}
    assert store.pieces("*.spill")
    assert synced >= {store.root / "a/f", *store.pieces(), *(p.parent for p in store.pieces())}


@pytest.mark.parametrize("flag", ["O_SYNC", "O_DSYNC"])
def test_a_synchronous_write_covers_every_device(store, flag):
    ran = store.act(f"put(open('a/f', O_WRONLY | O_CREAT | {flag}), noise(1, {SIZE}))",
                    kind="log", calls="sync")
    assert all(str(piece) in ran.stderr for piece in store.pieces("*.data"))


@each_device
def test_a_missing_device_is_eio_with_its_name(store, device):
    store.placed("a/f", DATA)
    path = store.devices[device]
    away = path.rename(store.top / "away")
    path.mkdir()  # as a mount point is
    for action in ("load('a/f')", "put(open('a/f', O_WRONLY), bytes(200_000))"):
        ran = store.act(action, status=1)
        assert "[Errno 5]" in ran.stderr and f"device {path} is missing" in ran.stderr
    for command in (["cat", "a/f"], ["restore", "a/f"], ["gc", "--force"]):
        ran = store.harl(*command, status=1)
        assert str(path) in ran.stderr and ran.stdout == ""
    assert store.problems("--repair", "--accept-loss") == ["missing-device"]
    path.rmdir()
    away.rename(path)
    assert store.client.load("a/f") == DATA
    store.harl("fsck")


def test_swapped_devices_are_told_apart(store):
    store.placed("a/f", DATA)
    first, second = store.devices[:2]
    aside = first.rename(store.top / "aside")
    second.rename(first)
    aside.rename(second)
    assert store.client.load("a/f") == DATA


def test_restore_needs_no_workspace(store):
    path = store.placed("a/f", DATA).rename(store.top / "kept")
    shutil.rmtree(store.workspace)
    store.harl("restore", path, cwd="/")
    assert path.read_bytes() == DATA and store.pieces() == []


@pytest.fixture
def embedded(bare):
    bare.harl("init")
    bare.harl("set", ".", "--stripe", "16K")
    bare.act(f"save('f', noise(1, {SIZE}))")
    assert (bare.root / "f").stat().st_size == 1531
    return bare


def test_a_renamed_job_with_embedded_devices_works(embedded):
    embedded.root = embedded.root.rename(embedded.top / "renamed")
    embedded.act(f"put(open('f', O_WRONLY | O_APPEND), b'!'); assert load('f') == noise(1, {SIZE}) + b'!'")
    embedded.harl("fsck")
    embedded.harl("restore", embedded.root / "f", cwd="/")
    assert (embedded.root / "f").read_bytes() == DATA + b"!"
    assert list(embedded.root.glob(".harl/devices/*/u*/*")) == []


def test_a_copied_job_with_embedded_devices_cannot_harm_the_original(embedded):
    copy = shutil.copytree(embedded.root, embedded.top / "copy")
    (copy / "f").unlink()
    (embedded.root / "f").rename(embedded.root / "g")
    embedded.harl("gc", "--force", cwd=copy)
    assert list(copy.glob(".harl/devices/*/u*/*")) == []
    embedded.act(f"assert load('g') == noise(1, {SIZE})")
