"""What one user's placed files allow another, and what works without root."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from harness import HARL, LIBRARY, PRELUDE, PYTHON, Store, forge_pointer, forge_state, noise, patch

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as two users")
OWNER, OTHER = 61001, 61002
DATA = noise(1, 200_000)


def as_user(uid):
    return dict(user=uid, group=uid, extra_groups=[], umask=0o022)


class Shared(Store):
    """A job of OWNER's that everyone can enter, with its own copy of the product."""

    def environment(self, *arguments):
        variables = super().environment(*arguments)
        if "LD_PRELOAD" in variables:
            variables["LD_PRELOAD"] = str(self.top / "libharl.so")
        return variables | {"HOME": str(self.top)}

    def harl(self, *arguments, **options):
        return self.run(self.top / "harl", *arguments, **(as_user(OWNER) | options))

    def as_root(self, *arguments, **options):
        return self.run(HARL, *arguments, **options)


@pytest.fixture
def store():
    with tempfile.TemporaryDirectory() as name, Shared(Path(name).resolve()) as made:
        for program in (HARL, LIBRARY):
            shutil.copy(program, made.top)
        for path in (made.top, made.root):
            path.chmod(0o755)
            os.chown(path, OWNER, OWNER)
        made.prepare(**as_user(OWNER))
        for folder in "ab":
            os.chown(made.root / folder, OWNER, OWNER)
        made.other = made.connect(**as_user(OTHER))
        yield made


def can_read(store, path):
    return store.run("head", "-c1", path, status=None, text=False, **as_user(OTHER)).returncode == 0


def readable_under(store, *folders):
    found = store.run("find", *folders, "-type", "f", "-readable", "-user", OWNER, status=None,
                      **as_user(OTHER))
    return [name for name in found.stdout.split() if not name.endswith("/harl-device")]


@pytest.mark.parametrize("how", ["at birth", "by chmod", "by fsck"])
def test_the_pieces_of_a_private_file_are_private(store, how):
    if how == "at birth":
        store.client.umask(0o077)
    path = store.placed("a/f", DATA)
    if how == "by chmod":
        store.client.chmod("a/f", 0o600)
    if how == "by fsck":
        path.chmod(0o600)
        assert store.problems() == ["wrong-permissions"]
        store.repair()
    assert not any(can_read(store, piece) for piece in store.pieces())
    with pytest.raises(PermissionError):
        store.other.load("a/f")
    assert store.other.stat("a/f").st_mode == 0o100600


def test_a_private_directory_hides_data_traces_and_shared_memory(store):
    (store.root / "a").chmod(0o700)
    store.placed("a/f", DATA)
    store.run(*PYTHON, PRELUDE + "load('a/f')", mode="trace", **as_user(OWNER))
    fd = store.client.open("a/f", os.O_RDWR)
    memory = list(Path("/dev/shm").glob(f"harl-{OWNER}-*"))
    assert memory and store.traces()
    assert readable_under(store, *store.devices, store.workspace / "users", *memory) == []
    listed = store.run("find", store.top, "/dev/shm", status=None, **as_user(OTHER)).stdout
    assert store.pieces()[0].name[8:32] not in listed
    assert not any(can_read(store, trace) for trace in store.traces())
    store.client.close(fd)


def test_a_shared_file_can_be_read_and_written(store):
    store.placed("a/f", DATA)
    assert store.other.load("a/f") == DATA
    with pytest.raises(PermissionError):
        store.other.open("a/f", os.O_WRONLY)
    store.client.chmod("a/f", 0o666)
    held = store.client.open("a/f", os.O_RDONLY)
    assert store.client.get(held) == DATA
    fd = store.other.open("a/f", os.O_RDWR)
    store.other.put(fd, DATA, 150_000)
    store.other.ftruncate(fd, 300_000)
    store.other.fsync(fd)
    store.other.close(fd)
    assert store.client.get(held) == DATA[:150_000] * 2
    store.other.save("a/f", b"short")
    assert store.client.get(held) == b"short"
    store.harl("fsck")


def test_a_file_that_another_user_deletes_can_be_freed(store):
    (store.root / "a").chmod(0o777)
    store.placed("a/f", DATA)
    store.other.unlink("a/f")
    store.harl("gc", "--force")
    assert store.pieces() == []


@pytest.fixture
def secret(store):
    """Root's file, as long as a pointer, beside the job."""
    path = store.top / "secret"
    path.write_bytes(b"s" * 1531)
    path.chmod(0o600)
    yield path
    assert path.read_bytes() == b"s" * 1531 and path.stat().st_mode == 0o100600


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("piece", ["*.0.data", "*.record"])
def test_a_link_in_place_of_a_piece_is_not_followed(store, secret, link, piece):
    store.placed("a/f", DATA)
    path = store.pieces(piece)[0]
    path.unlink()
    link(secret, path)
    for code in ("load('a/f')", "put(open('a/f', O_WRONLY), bytes(9999))"):
        store.act(code, status=1)
    assert store.as_root("cat", "a/f", status=1).stdout == ""
    store.as_root("fsck", "--repair", "--accept-loss", status=1, env={"HARL_DIR": store.workspace})


def test_a_forged_pointer_reaches_nothing(store, secret):
    path = store.placed("a/f", DATA)
    pointer = path.read_bytes()
    name, home = store.pieces()[0].name[:32].encode(), os.fsencode(store.devices[2])
    for old, new in [(name, b"../../secret"), (home, os.fsencode(store.top)), (home, b"../ssd0"),
                     (b"owner %d" % OWNER, b"owner 0"), (b"owner %d" % OWNER, b"owner 0/../..")]:
        forged = store.top / "forged"
        forged.write_bytes(forge_pointer(pointer, old, new))
        assert store.as_root("cat", forged, status=1, cwd=store.top).stdout == ""
        store.client.unlink(str(forged))
    assert store.client.load("a/f") == DATA


def test_root_does_not_fill_one_users_copy_with_anothers_data(store):
    path = store.placed("a/f", DATA)
    store.client.chmod("a/f", 0o600)
    copy = shutil.copy(path, store.root / "a/g")
    os.chown(copy, OTHER, OTHER)
    store.as_root("restore", "a/g", status=1)
    store.as_root("fsck", "--repair", status=1, env={"HARL_DIR": store.workspace})
    assert copy.stat().st_size == 1531


@pytest.mark.parametrize("target", ["secret", "planted"])
def test_a_forged_record_makes_repair_touch_nothing_outside(store, secret, target):
    store.placed("a/f", DATA).unlink()
    record = store.pieces("*.record")[0]
    patch(record, forge_state(forge_state(record.read_bytes(), 3, secret.stat().st_ino), 4, 0))
    patch(record, os.fsencode(store.top / target) + b"\0", 4096)
    store.as_root("fsck", "--repair", env={"HARL_DIR": store.workspace})
    assert not (store.top / "planted").exists() and len(store.found()) == 1


@pytest.mark.parametrize("mode", [0o444, 0o200, 0o000])
def test_an_ordinary_user_can_use_any_mode(store, mode):
    client = store.client
    fd = client.open("a/f", os.O_WRONLY | os.O_CREAT, mode)
    client.put(fd, DATA)
    client.fsync(fd)
    client.close(fd)
    assert store.pieces() and client.stat("a/f").st_size == len(DATA)
    if mode == 0o200:
        fd = client.open("a/f", os.O_WRONLY)
        client.put(fd, DATA[:99])
        client.close(fd)
    if mode == 0o444:
        assert client.load("a/f") == DATA
    with pytest.raises(PermissionError):
        client.open("a/f", os.O_WRONLY | os.O_TRUNC if mode != 0o200 else os.O_RDONLY)
    store.harl("fsck")
    for command in ("restore", "place", "restore"):
        store.harl(command, "a/f")
        assert (store.root / "a/f").stat().st_mode == 0o100000 | mode
    assert (store.root / "a/f").read_bytes() == DATA
    store.harl("place", "a/f")
    store.clear()
