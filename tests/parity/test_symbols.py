"""What the library exports and links, and what real programs import past it."""

import glob
import re
import subprocess
from fnmatch import fnmatchcase
from pathlib import Path

from conftest import LIBRARY, PROGRAMS

HERE = Path(__file__).parent
PACKAGES = """coreutils findutils diffutils grep sed gzip tar rsync bash dash mawk sqlite3 fio
    hdf5-tools netcdf-bin lammps mpich openmpi-bin libopenmpi3 python3-numpy python3-h5py-serial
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
    lines = output("nm", "-D", which, "--format=just-symbols", *files).splitlines()
    return {line.partition("@")[0] for line in lines if line and not line.endswith(":")}


def is_elf(path):
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x7fELF"


def libraries_of(*files):
    """What they need, directly or not. One ldd for each would take a hundred times as long."""
    known = dict(re.findall(r"(\S+) \(.*\) => (\S+)", output("/sbin/ldconfig", "-p")))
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
    needed = [path.name for path in libraries_of(LIBRARY)]
    assert "libc.so.6" in needed
    assert not [name for name in needed if "mpi" in name]
    assert not [name for name in symbols("--undefined-only", LIBRARY) if "MPI" in name]


def test_every_imported_file_call_is_wrapped_or_safe():
    names = [name for name in output("dpkg-query", "-L", *PACKAGES).splitlines()
             if not name.startswith("/usr/share")]
    assert len(names) > 100
    names += ["/usr/bin/python3", *glob.glob("/usr/lib/python3*/lib-dynload/*.so")]
    names += [PROGRAMS / name for name in ("records", "iostreams", "mpi-fortran-mpich")]
    files = {path.resolve() for path in map(Path, names) if is_elf(path)}
    files |= libraries_of(*files)
    [libc] = (path for path in files if path.name == "libc.so.6")
    glibc = {Path(name).resolve() for name in output("dpkg-query", "-L", "libc6").splitlines()}

    imported = symbols("--undefined-only", *files - glibc) & symbols("--defined-only", libc)
    related = set(filter(FILE_WORDS.search, imported))
    assert {"pwrite64", "fopen", "posix_spawn"} <= related
    safe = re.sub("#.*", "", (HERE / "safe-symbols.txt").read_text()).split()
    unknown = sorted(name for name in related - set(listed_symbols())
                     if not any(fnmatchcase(name, pattern) for pattern in safe))
    assert not unknown, f"wrap these, or add them to safe-symbols.txt: {' '.join(unknown)}"


def test_a_preloaded_program_loads_nothing_more_than_libc():
    needed = set(re.findall(r"\(NEEDED\).*\[(lib.*)\]", output("readelf", "-d", LIBRARY)))
    assert needed == {"libc.so.6"}
