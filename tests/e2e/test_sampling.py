"""In a long row of small files the library looks at only a sample, and still misses none that matters."""

import errno
import os
import sys

import pytest

from conftest import HARL
from test_gain import M, placed, write


READ_IN_A_ROW = """
import os, sys
for n in range(1000):
    with open(f'small.{n}', 'rb') as file:
        if n % 2:
            assert file.read() == b'x' * 2000
for name in sys.argv[1:]:
    try:
        print(len(open(name, 'rb').read()))
    except OSError as error:
        print(error.errno)
    for n in range(0, 200, 2):
        os.close(os.open(f'small.{n}', os.O_RDONLY))
"""


def test_a_long_row_of_small_files_is_sampled_but_hides_no_pointer(job):
    job.run(sys.executable, "-c", "for n in range(1000): open(f'small.{n}', 'w').write('x' * 2000)", preload=True)
    for name in ("whole", "damaged"):
        write(job, name, 1)
        job.harl("set", name, "--stripe", "64K")
        job.harl("place", name)
    with open(job.root / "damaged", "ab") as pointer:
        pointer.write(b"more")
    unread = [job.root / f"small.{n}" for n in range(0, 1000, 2)]
    for path in unread:
        os.utime(path, (1000, 2000))

    for _ in range(3):
        found = job.run(sys.executable, "-c", READ_IN_A_ROW, "whole", "damaged", preload=True)
        assert found.stdout.split() == [str(M), str(errno.EIO)]
    assert {path.stat().st_atime for path in unread} == {1000}
    report = max(job.workspace.glob("users/*/times/*"), key=lambda path: path.stat().st_mtime_ns)
    [words] = [line.split(" ") for line in report.read_text().splitlines() if line.endswith("small.*")]
    assert (words[1], words[2], int(words[5])) == ("read", "0", pytest.approx(500 * 2000, rel=0.15))


MAKE_IN_A_ROW = """
import ctypes, os, sys
libc = ctypes.CDLL(None)
libc.fopen.restype = ctypes.c_void_p
for name, size in [(f'small.{n}', 2000) for n in range(1000)] + [('large', int(sys.argv[1]))]:
    if sys.argv[2] == 'fopen':
        stream = ctypes.c_void_p(libc.fopen(name.encode(), b'w'))
        libc.fputs(b'x' * size, stream)
        libc.fclose(stream)
        continue
    with open(name, sys.argv[2], buffering=0) as file:
        for _ in range(size // 2000):
            file.write(b'x' * 2000)
"""


@pytest.mark.parametrize("way", ["xb", "wb", "fopen"])
def test_a_long_row_of_new_files_is_sampled_but_hides_none_that_could_gain(job, way):
    def make(size):
        job.run("sh", "-c", "rm -f small.* large", preload=True)
        job.run(sys.executable, "-c", MAKE_IN_A_ROW, str(size), way, preload=True)

    make(0)
    make(0)
    report = max(job.workspace.glob("users/*/times/*"), key=lambda path: path.stat().st_mtime_ns)
    [words] = [line.split(" ") for line in report.read_text().splitlines() if line.endswith("small.*")]
    assert 0 < abs(int(words[5]) - 1000 * 2000) < 1000 / 5 * 2000
    make(4_000_000)
    assert not placed(job, "large")
    make(4_000_000)
    assert placed(job, "large")
    assert job.run("cat", "large", preload=True).stdout == "x" * 4_000_000


AMID_SMALL_FILES = """
import os, sys
for n in range(600):
    with open(f'small.{n}', sys.argv[1]) as file:
        file.write(b'x' * 2000)
    if n % 100 == 99:
        with open(f'link/large.{n}', sys.argv[1]) as file:
            file.write(b'x' * 2_000_000)
"""


@pytest.mark.parametrize("way", ["xb", "wb"])
@pytest.mark.parametrize("rule", [None, "small.345", "small.34*"])
def test_files_to_place_are_found_amid_a_sampled_row_of_new_ones(job, way, rule):
    (job.root / "out").mkdir()
    (job.root / "link").symlink_to("out")
    job.run(sys.executable, "-c", AMID_SMALL_FILES, way, preload=True)
    job.run("sh", "-c", "rm small.* out/*", preload=True)
    if rule:
        job.harl("set", rule, "--stripe", "64K")
    job.run(sys.executable, "-c", AMID_SMALL_FILES, way, preload=True)

    assert all(placed(job, f"out/large.{n}") for n in range(99, 600, 100))
    pointers = {path.name for path in job.root.glob("small.*") if path.stat().st_size != 2000}
    assert pointers == ({path.name for path in job.root.glob(rule)} if rule else set())
    report = max(job.workspace.glob("users/*/times/*"), key=lambda path: path.stat().st_mtime_ns)
    [words] = [line.split(" ") for line in report.read_text().splitlines() if line.endswith("small.*")]
    assert 0 < 600 * 2000 - int(words[5]) < 600 / 5 * 2000


# Each way to name a file, or to change the working directory, leads into the ruled directory and out of it.
IN_AND_OUT = r"""
#define _GNU_SOURCE
#include <fcntl.h>
#include <fts.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>
int flag, n;
void make(int directory, const char* before) {
  char name[5000];
  sprintf(name, "%s%d", before, n++);
  const int fd = openat(directory, name, O_WRONLY | O_CREAT | flag, 0644);
  if (write(fd, name, 2000) != 2000 || close(fd) != 0) exit(1);
}
void row(void) { for (int i = 0; i < 40; ++i) make(AT_FDCWD, ""); }
int visit(const char* path, const struct stat* status, int kind, struct FTW* place) {
  if (place->level == 1) make(AT_FDCWD, "");
  return place->level;
}
void walk(const char* to) {
  FTS* tree = fts_open((char*[]){(char*)to, NULL}, FTS_PHYSICAL, NULL);
  while (fts_read(tree)->fts_level == 0) continue;
  make(AT_FDCWD, "");
  fts_close(tree);
}
int main(int count, char** words) {
  flag = atoi(words[1]);
  const char* names[] = {"../ruled/", "../to-ruled/", "./deep/..//../ruled/", "../to-inner/../", words[2]};
  const int ruled = open("ruled", O_DIRECTORY);
  chdir("free");
  row();
  for (int i = 0; i < 5; ++i) { make(AT_FDCWD, names[i]); row(); }
  make(ruled, ""); row();
  // Rows of whole paths, and of names under one descriptor number that leads now here and now there.
  for (int i = 0; i < 80; ++i) make(AT_FDCWD, words[i == 60 ? 2 : 3]);
  for (int i = 0; i < 80; ++i) {
    const int directory = open(i == 60 ? "../ruled" : ".", O_DIRECTORY);
    make(directory, "");
    close(directory);
  }
  chdir("../ruled"); make(AT_FDCWD, ""); chdir("../free"); row();
  fchdir(ruled); make(AT_FDCWD, ""); chdir("../free"); row();
  syscall(SYS_chdir, "../ruled"); make(AT_FDCWD, ""); chdir("../free"); row();
  syscall(SYS_fchdir, ruled); make(AT_FDCWD, ""); chdir("../free"); row();
  nftw("../ruled", visit, 4, FTW_CHDIR); row();
  walk("../ruled"); row();
  // The walks end in the ruled directory.
  fchdir(ruled);
  for (int i = 0; i < 40; ++i) nftw("../free", visit, 4, FTW_CHDIR);
  make(AT_FDCWD, "");
  for (int i = 0; i < 40; ++i) walk("../free");
  make(AT_FDCWD, "");
}
"""


@pytest.mark.parametrize("flag", [os.O_EXCL, os.O_TRUNC])
def test_a_rule_for_a_directory_is_followed_amid_a_sampled_row(job, flag, tmp_path):
    (tmp_path / "rows.c").write_text(IN_AND_OUT)
    job.run("cc", "-o", tmp_path / "rows", tmp_path / "rows.c")
    for name in "ruled/inner", "free/deep":
        (job.root / name).mkdir(parents=True)
    for name in "ruled", "free":
        (job.root / f"to-{name}").symlink_to(name)
    (job.root / "to-inner").symlink_to("ruled/inner")
    job.harl("set", "ruled", "--stripe", "64K")
    for _ in range(2):
        job.run("sh", "-c", "rm -f ruled/[0-9]* free/[0-9]*", preload=True)
        job.run(tmp_path / "rows", str(flag), f"{job.root}/to-ruled/", f"{job.root}/to-free/", preload=True)
    ruled = list(job.root.glob("ruled/[0-9]*"))
    assert len(ruled) == 16 and [path.name for path in ruled if not placed(job, path)] == []
    assert {path.stat().st_size for path in job.root.glob("free/[0-9]*")} == {2000}
    assert len(job.run("cat", *ruled, preload=True, text=False).stdout) == 16 * 2000


def test_a_tool_that_only_reads_proc_leaves_the_workspace_unread(job):
    job.run("strace", "-o", job.top / "calls", "cat", "/proc/filesystems", preload=True)
    calls = (job.top / "calls").read_text()
    assert "libharl.so" in calls and "/.harl" not in calls


RULE_AMID_A_ROW = """
import subprocess, sys, time
for n in range(1000):
    if n == 700 and sys.argv[1:]:
        subprocess.run(sys.argv[1:], check=True)
        time.sleep(1.1)
    with open(f'small.{n}', 'xb') as file:
        file.write(b'x' * 2000)
"""


def test_a_new_rule_reaches_a_sampled_row_within_a_second(job):
    job.run(sys.executable, "-c", RULE_AMID_A_ROW, preload=True)
    job.run("sh", "-c", "rm small.*", preload=True)
    job.run(sys.executable, "-c", RULE_AMID_A_ROW, HARL, "set", "small.70*", "--stripe", "64K", preload=True)
    assert [n for n in range(1000) if (job.root / f"small.{n}").stat().st_size != 2000] == list(range(700, 710))


REWRITE_AFTER_A_ROW = """
import os, sys
for n in range(1000):
    if n == 500 and sys.argv[1:]:
        for name, mode in ('emptied', 'w'), ('extended', 'a'), ('link', 'w'):
            with open(name, mode) as file:
                file.write('new')
    with open(f'small.{n}', 'w') as file:
        file.write('x' * 2000)
"""


# The first look at the name finds nothing, as if another process made the file right after it.
@pytest.mark.parametrize("late", [None, "emptied", "extended"])
def test_a_placed_file_is_served_amid_a_row_of_new_ones(job, late):
    for _ in range(2):
        job.run(sys.executable, "-c", REWRITE_AFTER_A_ROW, preload=True)
        job.run("sh", "-c", "rm small.*", preload=True)
    for name in "emptied", "extended", "linked":
        (job.root / name).write_text("old" * M)
        job.harl("set", name, "--stripe", "64K")
        job.harl("place", name)
        job.harl("set", name, "--clear")
    (job.root / "link").symlink_to("linked")
    deceive = ["strace", "-o", job.top / "calls", "-P", late, "-e", "inject=newfstatat:error=ENOENT:when=1"] if late else []
    job.run(*deceive, sys.executable, "-c", REWRITE_AFTER_A_ROW, "all", preload=True)
    assert not late or "INJECTED" in (job.top / "calls").read_text()
    assert job.run("cat", "emptied", "linked", "extended", preload=True).stdout == "newnew" + "old" * M + "new"
    job.harl("fsck")


USE_AFTER_MANY = """
import ctypes, mmap, os, sys
libc = ctypes.CDLL(None, use_errno=True)
libc.fdopen.restype = ctypes.c_void_p
def streamed(fd):
    if libc.fgetc(ctypes.c_void_p(libc.fdopen(fd, b'r'))) < 0:
        raise OSError(ctypes.get_errno(), '')
def copy(): return os.open('copy', os.O_WRONLY | os.O_CREAT)
uses = [lambda fd: os.read(fd, 1 << 20), lambda fd: os.read(fd, 10), lambda fd: os.pread(fd, 2000, 0),
        lambda fd: os.pread(fd, 10, 100), lambda fd: os.readv(fd, [bytearray(9), bytearray(9000)]),
        lambda fd: os.read(os.dup(fd), 9), lambda fd: os.read(os.dup2(fd, 200), 9), streamed,
        lambda fd: mmap.mmap(fd, 0, prot=mmap.PROT_READ), lambda fd: os.sendfile(copy(), fd, 0, 9),
        lambda fd: os.copy_file_range(fd, copy(), 9), lambda fd: os.splice(fd, os.pipe()[1], 9)]
for use in uses:
    for n in range(int(sys.argv[1])):
        os.close(os.open('small', os.O_RDONLY))
    use(os.open('small', os.O_RDONLY))
    try:
        use(os.open('damaged', os.O_RDONLY))
    except OSError as error:
        print(error.errno)
"""


@pytest.mark.parametrize("opens, mode", [(10, "trace"), (100, "place")])
def test_after_many_small_files_a_damaged_pointer_fails_at_any_first_use(job, opens, mode):
    (job.root / "small").write_bytes(b"x" * 2000)
    write(job, "damaged", 1)
    job.harl("set", "damaged", "--stripe", "64K")
    job.harl("place", "damaged")
    with open(job.root / "damaged", "ab") as pointer:
        pointer.write(b"more")
    found = job.run(sys.executable, "-c", USE_AFTER_MANY, str(opens), mode=mode)
    assert found.stdout.split() == [str(errno.EIO)] * 12
    assert "its pointer is damaged" in found.stderr


LEND_AMID_A_ROW = r"""
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <sys/wait.h>
int main(int count, char** names) {
  char name[32];
  char* volatile large = memset(malloc(48 << 20), 1, 48 << 20);
  for (int n = 0; n < 100; ++n) {
    sprintf(name, "small.%d", n);
    const int small = open(name, O_WRONLY | O_CREAT, 0644);
    if (n > 90 && n - 90 < count) {
      const int placed = open(names[n - 90], O_WRONLY | O_APPEND);
      if (vfork() == 0) _exit(write(dup2(placed, small), "new", 3) != 3);
      wait(NULL);
    }
    if (write(small, name, 8) != 8 || close(small) != 0) return 1;
  }
}
"""


def test_a_child_of_vfork_may_put_a_placed_file_where_its_parent_has_an_unsampled_one(job, tmp_path):
    (tmp_path / "lend.c").write_text(LEND_AMID_A_ROW)
    job.run("cc", "-o", tmp_path / "lend", tmp_path / "lend.c")
    job.run(tmp_path / "lend", preload=True)
    job.run("sh", "-c", "rm small.*", preload=True)
    names = ["first", "second", "third"]
    for name in names:
        (job.root / name).write_text("old" * M)
        job.harl("set", name, "--stripe", "64K")
        job.harl("place", name)

    job.run(tmp_path / "lend", *names, preload=True)
    for name in names:
        assert job.run("cat", name, preload=True).stdout == "old" * M + "new"
