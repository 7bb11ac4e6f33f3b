"""Scientific and storage programs from Debian."""

import ctypes
import os

import pytest
from conftest import SOURCES


def python(parity, source, **options):
    return parity('python3 -c "$SOURCE"', env={"SOURCE": source}, **options)


def test_python(parity):
    python(parity, """
import multiprocessing, os, shutil, subprocess, tempfile, zipfile
with open("F", "w") as file:
    file.writelines(f"{i}\\n" for i in range(9000))
shutil.copyfile("F", "copy")
for make in tempfile.TemporaryFile, tempfile.NamedTemporaryFile:
    with make(dir=".", buffering=0) as file:
        file.write(b"x" * 9000)
        status = os.fstat(file.fileno())
        print(oct(status.st_mode), status.st_size)
with open("F") as source, open("sorted", "w") as sink:
    subprocess.run(["sort"], stdin=source, stdout=sink, check=True)
    print(sink.tell(), source.read(), file=sink)
def work(i):
    os.pwrite(os.open("pool", os.O_WRONLY | os.O_CREAT), bytes([i]) * 5000, i * 5000)
with multiprocessing.Pool(3) as pool:
    pool.map(work, range(9))
with zipfile.ZipFile("zip", "w") as archive:
    archive.writestr(zipfile.ZipInfo("F"), open("F").read())
print(zipfile.ZipFile("zip").testzip(), sorted((e.name, e.stat().st_size)
                                               for e in os.scandir() if e.is_file()))
""")


def test_a_program_built_with_address_sanitizer(parity):
    # GCC 12's sanitizers cannot start under the wider address randomization of recent kernels.
    parity("""gcc -w -D_GNU_SOURCE -pthread -fsanitize=address "$SOURCES/processes.c" -o "$TMPDIR/checked"
              setarch -R "$TMPDIR/checked" descriptors""", env={"ASAN_OPTIONS": "detect_leaks=0"})


def test_thread_sanitizer_reports_the_programs_races_alone(parity):
    assert parity("""gcc -w -fsanitize=thread "$SOURCES/threads.c" -o "$TMPDIR/checked"
                     setarch -R "$TMPDIR/checked" ordered
                     setarch -R "$TMPDIR/checked" race 2>&1 | grep -o "global 'unguarded'" | uniq || true
                  """).endswith("global 'unguarded'\n")


def test_a_program_built_with_thread_sanitizer_plans(job):
    job.run("gcc", "-w", "-fsanitize=thread", SOURCES / "threads.c", "-o", "../checked")
    for _ in range(2):
        assert job.run("setarch", "-R", "../checked", "ordered", preload=True).stderr == ""
    assert (job.workspace / "plan.json").exists()


def test_reads_of_a_file_that_is_partly_cached(parity):
    python(parity, """
import hashlib, os, random
random.seed(1)
fd = os.open("data", os.O_RDWR | os.O_CREAT)
for offset in (0, 3_000_000):
    os.pwrite(fd, random.randbytes(2_000_000), offset)
os.fsync(fd)
os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
for _ in range(200):
    offset = random.randrange(5_000_000)
    os.posix_fadvise(fd, offset + random.randrange(200_000), 100_000, os.POSIX_FADV_DONTNEED)
    print(hashlib.md5(os.pread(fd, random.randrange(300_000), offset)).hexdigest())
""")


def test_numpy_and_h5py(parity):
    python(parity, """
import h5py, numpy
values = numpy.arange(30000.0).reshape(100, 300)
numpy.save("saved", values); values.tofile("raw"); values.tofile("mapped")
print(numpy.load("saved.npy").sum(), numpy.fromfile("raw", offset=800).sum())
mapped = numpy.memmap("mapped", float, "r+"); mapped[5] = -1; print(numpy.fromfile("mapped")[5])
with h5py.File("F.h5", "w") as file:
    file.create_dataset("a", data=values, chunks=(7, 50), maxshape=(None, 300), compression="gzip",
                        track_times=False)
with h5py.File("F.h5", "r+") as file:
    file["a"].resize(120, 0); file["a"][90:, ::3] = 1; print(file["a"][:].sum())
""", plain="mapped")


def test_hdf5_and_netcdf_tools(parity):
    parity("""
        echo "netcdf a { dimensions: x = 5000; variables: int v(x); data: v = $(seq -s, 5000); }" >a.cdl
        ncgen -o classic.nc a.cdl; nccopy -k nc4 -d 1 classic.nc a.h5; h5repack -f NONE a.h5 b.h5
        ncdump classic.nc | cksum; ncdump b.h5 >dump; h5diff a.h5 b.h5; h5dump -A 0 -d v b.h5 | cksum
    """, varying="*.h5")


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_sqlite_with_two_writers(parity, journal):
    out = parity(f"""
        sqlite3 db 'pragma journal_mode={journal}; create table t(writer, n, padding)'
        for writer in 1 2; do
            for n in $(seq 25); do echo "insert into t values($writer, $n, zeroblob(3000));"; done |
                sqlite3 -cmd '.timeout 50000' -cmd 'pragma synchronous=off' db &
        done; wait
        sqlite3 db 'pragma integrity_check; select count(*), sum(writer * n) from t'
    """, varying="db")
    assert out.split() == [journal, "ok", "50|975"]


def has_io_uring():
    ring = ctypes.CDLL(None).syscall(425, 1, ctypes.create_string_buffer(120))
    return ring >= 0 and os.close(ring) is None


@pytest.mark.parametrize("engine, plain", [
    ("psync", ""), ("pvsync2", ""), ("posixaio", ""), ("psync --direct=1", ""),
    ("mmap", "F"), ("libaio", "F"), ("io_uring", "F")])
def test_fio(parity, engine, plain):
    if engine == "io_uring" and not has_io_uring():
        pytest.skip("this kernel forbids io_uring")
    parity(f"""fio --name=job --filename=F --size=1M --bs=16k --rw=randwrite --iodepth=4 \
               --ioengine={engine} --verify=pattern --verify_pattern=%o --verify_state_save=0 \
               --output=/dev/null""", plain=plain)
