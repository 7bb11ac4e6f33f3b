"""What the library exports and links, and what real programs import past it."""

import glob
import platform
import re
import subprocess
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from conftest import LIBRARY, PROGRAMS

HERE = Path(__file__).parent
PACKAGES = """coreutils findutils diffutils grep sed gzip tar rsync bash dash mawk sqlite3 fio
    hdf5-tools netcdf-bin lammps mpich openmpi-bin libopenmpi3 libopenmpi40 python3-numpy python3-h5py-serial
    python3-mpi4py libjemalloc2""".split()

# A libc function is file-related if its name has one of these in it.
FILE_WORDS = re.compile(
    "open|close|creat|read|write|seek|tell|stat|sync|trunc|alloc|advise|link|rename|remove|dup|"
    "fcntl|ioctl|lock|map|chmod|chown|xattr|utime|temp|tmp|file|send|recv|splice|tee$|aio|lio_|"
    "exec|spawn|fork|clone|system|daemon|exit$|syscall|notify|fd|dir|ftw|fts|glob|path|access|"
    "print|scan|put|get[cwsdl]|flush|_IO_|flow$|wordexp|pty|tty")


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, env={"PATH": "/usr/bin"}).stdout


def symbols(which, *files):
    lines = output("nm", "-D", which, "--portability", *files).splitlines()
    return {re.split("[@ ]", line)[0] for line in lines if line and not line.endswith(":")}


def glibc_versions(file, defined):
    """Name -> minor version, for what a file defines or else imports. Of several versions, the first."""
    found = {}
    for line in output("objdump", "-T", file).splitlines():
        entry = re.search(r"GLIBC_2\.(\d+)\S* +(\w+)$", line)
        if entry and ("*UND*" not in line) == defined:
            found[entry[2]] = min(int(entry[1]), found.get(entry[2], 99))
    return found


def unaccounted(names):
    """Those that are related to files, and neither wrapped nor known to be safe."""
    safe = re.sub("#.*", "", (HERE / "safe-symbols.txt").read_text()).split()
    return sorted(name for name in set(filter(FILE_WORDS.search, names)) - set(listed_symbols())
                  if not any(fnmatchcase(name, pattern) for pattern in safe))


def is_elf(path):
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x7fELF"


def is_libc(path):
    return re.match(r"libc(\.so|-2)", path.name)


def libraries_of(*files):
    """What they need, directly or not. One ldd for each would take a hundred times as long."""
    known = dict(re.findall(r"(\S+) \(.*64.*\) => (\S+)", output("/sbin/ldconfig", "-p")))  # not those of 32 bits
    found = set()
    while files:
        names = re.findall(r"\(NEEDED\).*\[(.*)\]", output("readelf", "-d", *files))
        files = {Path(known[name]).resolve() for name in names if name in known} - found
        found |= files
    return found


def listed_symbols():
    table = output("cpp", "-P", HERE.parents[1] / "shim/symbols.def")
    return re.findall(r"(?:WRAP|OWN|ALIAS)\((\w+)", table)


def test_exports_are_exactly_the_list():
    assert sorted(symbols("--defined-only", LIBRARY)) == sorted(listed_symbols())


def test_links_no_mpi():
    needed = libraries_of(LIBRARY)
    assert any(map(is_libc, needed))
    assert not [path for path in needed if "mpi" in path.name]
    assert not [name for name in symbols("--undefined-only", LIBRARY) if "MPI" in name]


def test_every_imported_file_call_is_wrapped_or_safe():
    names = [name for name in output("dpkg-query", "-L", *PACKAGES).splitlines()
             if not name.startswith("/usr/share")]
    assert len(names) > 100
    names += ["/usr/bin/python3", *glob.glob("/usr/lib/python3*/lib-dynload/*.so")]
    names += [PROGRAMS / name for name in ("records", "iostreams", "mpi-fortran-mpich")]
    files = {path.resolve() for path in map(Path, names) if is_elf(path)}
    files |= libraries_of(*files)
    [libc] = (path for path in files if is_libc(path))
    glibc = {Path(name).resolve() for name in output("dpkg-query", "-L", "libc6").splitlines()}

    imported = symbols("--undefined-only", *files - glibc) & symbols("--defined-only", libc)
    assert {"pwrite64", "fopen", "posix_spawn"} <= imported
    assert not unaccounted(imported), "wrap these, or add them to safe-symbols.txt"


def test_every_file_call_that_libc_has_gained_is_wrapped_or_safe():
    """Programs take years to use a new function. The suite `distributions` runs this on the newest libc."""
    [libc] = (path for path in libraries_of(LIBRARY) if is_libc(path))
    gained = {name for name, minor in glibc_versions(libc, defined=True).items() if minor > 28}
    assert "getdents64" in gained
    assert not unaccounted(gained), "wrap these, or add them to safe-symbols.txt"


@pytest.mark.skipif(int(platform.libc_ver()[1].split(".")[1]) >= 38, reason="these headers rename strtol")
def test_glibc_2_34_is_enough():
    imports = glibc_versions(LIBRARY, defined=False)
    assert imports and not {name: minor for name, minor in imports.items() if minor > 34}


def test_a_preloaded_program_loads_nothing_more_than_libc():
    needed = set(re.findall(r"\(NEEDED\).*\[(lib.*)\]", output("readelf", "-d", LIBRARY)))
    is_for_older_libc = max(glibc_versions(LIBRARY, defined=False).values()) < 34
    assert needed == {"libc.so.6"} | ({"libdl.so.2", "libpthread.so.0"} if is_for_older_libc else set())
