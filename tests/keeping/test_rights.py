"""Users with only some rights to a placed file, and requests that only a plain file can serve."""

import errno
import os
import struct
import subprocess

import pytest
from jobs import FIRST, OTHER, OWNER, SECOND, as_user, contents, is_pointer, need, needs_root
from machine import MS_BIND, mount

MS_RDONLY, MS_REMOUNT = 1, 32

MAP = """
import ctypes, mmap, sys
fd = open('f', O_RDONLY)
def mapped(flags, prot=mmap.PROT_READ, offset=0, length=0):
    return mmap.mmap(fd, length, flags, prot, offset=offset)
def refusal(*arguments):
    try: mapped(*arguments)
    except OSError as error: return error.errno
"""

MAP_IN_EVERY_WAY = MAP + f"""
data, page = get(fd), mmap.ALLOCATIONGRANULARITY
assert data == noise(1, {len(FIRST)})
assert mapped(mmap.MAP_SHARED)[:] == data
assert mapped(mmap.MAP_SHARED, length=100)[:] == data[:100]
assert page > len(data) or mapped(mmap.MAP_SHARED, offset=page)[:] == data[page:]
private = mapped(mmap.MAP_PRIVATE, mmap.PROT_READ | mmap.PROT_WRITE)
private[:3] = b'own'
assert private[:] == b'own' + data[3:] and get(fd) == data
assert refusal(mmap.MAP_SHARED, mmap.PROT_WRITE) == {errno.EACCES}

libc = ctypes.CDLL(None, use_errno=True)
libc.mmap.restype = ctypes.c_void_p
address = ctypes.c_void_p(libc.mmap(None, 100, mmap.PROT_READ, mmap.MAP_SHARED, fd, 0))
assert libc.mprotect(address, 100, mmap.PROT_WRITE) == -1 and ctypes.get_errno() == {errno.EACCES}
"""


def maps_and_changes_nothing(job, **options):
    path = job.root / "f"
    before = path.read_bytes(), path.stat().st_ctime_ns, contents(*job.devices)
    assert job.python(MAP_IN_EVERY_WAY, **options).stderr == ""
    assert (path.read_bytes(), path.stat().st_ctime_ns, contents(*job.devices)) == before


@needs_root
def test_another_user_can_map_a_file(users_job):
    users_job.write("f", FIRST)
    maps_and_changes_nothing(users_job, **as_user(OTHER))


def test_a_file_on_a_read_only_mount_can_be_mapped(job, mounts):
    job.write("f", FIRST)
    mount(job.root, job.root, flags=MS_BIND)
    mount("", job.root, flags=MS_BIND | MS_REMOUNT | MS_RDONLY)
    maps_and_changes_nothing(job)


def test_the_owner_can_map_a_read_only_file(users_job):
    path = users_job.write("f", FIRST)
    path.chmod(0o444)
    users_job.python(MAP_IN_EVERY_WAY)
    assert path.stat().st_mode == 0o100444 and path.read_bytes() == FIRST


@needs_root
def test_a_shared_mapping_that_would_miss_a_writer_is_refused(users_job):
    job = users_job
    job.write("f", FIRST)
    owner = job.connect()
    fd = owner.open("f", os.O_RDWR)
    job.python(MAP_IN_EVERY_WAY, **as_user(OTHER))
    owner.put(fd, SECOND, 0)
    ran = job.python(MAP + f"assert refusal(mmap.MAP_SHARED) == {errno.EBUSY}\n"
                     "assert mapped(mmap.MAP_PRIVATE)[:] == get(fd)", **as_user(OTHER))
    assert "harl restore" in ran.stderr
    owner.close(fd)
    job.python(MAP + f"assert mapped(mmap.MAP_SHARED)[:] == noise(2, {len(SECOND)})", **as_user(OTHER))


def acl_for_other(rights):
    """OTHER gets these, and the rest may read."""
    entries = [(0x01, 6, 0), (0x02, rights, OTHER), (0x04, 4, 0), (0x10, 6, 0), (0x20, 4, 0)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


@needs_root
@pytest.mark.parametrize("how, user", [
    ("umask(0); unlink('f'); put(open('f', O_WRONLY | O_CREAT, 0o622), data)", as_user(OTHER)),
    ("chmod('f', 0o622)", as_user(OTHER)),
    ("chmod('f', 0o624)", as_user(OTHER) | {"group": OWNER}),
    (f"setxattr('f', 'system.posix_acl_access', {acl_for_other(2)})", as_user(OTHER)),
], ids=["made so", "others", "group", "acl"])
def test_a_user_who_may_write_but_not_read_can_write(users_job, how, user):
    path = users_job.write("f", FIRST)
    users_job.python(f"data = load('f'); {how}")
    users_job.python("close(open('f', O_WRONLY))")  # which would place another plain file
    users_job.python("put(open('f', O_WRONLY | O_APPEND), b'more')", **user)
    assert path.read_bytes() == FIRST + b"more" and users_job.pieces() == []


@needs_root
def test_a_file_that_its_writers_may_read_stays_placed(users_job):
    path = users_job.write("f", FIRST)
    users_job.python(f"setxattr('f', 'system.posix_acl_access', {acl_for_other(6)})")
    assert is_pointer(path)


def test_a_loop_device_gets_the_data(job, mounts):
    need("losetup")
    path = job.write("f", FIRST[:40960])
    attached = job.run("losetup", "-f", "--show", "f", mode="place", status=None)
    if attached.returncode != 0:
        pytest.skip(f"no loop device: {attached.stderr}")
    with open(attached.stdout.strip(), "rb") as device:
        subprocess.run(["losetup", "-d", device.name], check=True)  # takes effect at the close
        assert device.read() == FIRST[:40960] == path.read_bytes()


def test_an_append_only_file_takes_appends(bare, mounts):
    need("chattr")
    mounts.disk(bare.root)
    job = bare.stripe()
    job.write("f", FIRST)
    job.shell("chattr +a f; printf more >>f", mode="place")
    assert job.read("f") == FIRST + b"more"
    job.python("truncate('f', 0)", status=1)


def test_an_atomic_write_works_where_the_file_system_has_them(bare, mounts):
    need("mkfs.xfs")
    image = bare.top / "xfs.img"
    subprocess.run(["mkfs.xfs", "-q", "-d", f"file,name={image},size=300m"], check=True)
    if subprocess.run(["mount", "-o", "loop", image, bare.root]).returncode != 0:
        pytest.skip("XFS cannot be mounted")
    write = ("import mmap; block = mmap.mmap(-1, 4096); block.write(b'x' * 4096)\n"
             "pwritev(open('f', O_WRONLY | O_DIRECT), [block], 4096, 0x40)")
    (bare.root / "f").write_bytes(FIRST)
    if bare.python(write, mode=None, status=None).returncode != 0:
        pytest.skip("this kernel has no RWF_ATOMIC")
    job = bare.stripe()
    job.write("f", FIRST)
    job.python(write)
    assert job.read("f") == FIRST[:4096] + b"x" * 4096 + FIRST[8192:]
