"""Code that goes past the preload: RTLD_DEEPBIND, handles of libc, and dlmopen."""

import platform

import pytest
from conftest import PROGRAMS

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="the loader is not wrapped here")

LATE = PROGRAMS / "liblate-wrapper.so"


@pytest.mark.parametrize("preload", ["{harl}", f"{{harl}} {LATE}", f"{LATE} {{harl}}"])
@pytest.mark.parametrize("case", ["deep", "handles"])
def test_it_gets_the_bytes_of_placed_files(parity, case, preload):
    parity(f"binding {case}", preload=preload)


def test_python_calls_libc_through_ctypes(parity):
    parity("""seq 20000 >F; python3 -c '
import ctypes, hashlib
libc, buffer = ctypes.CDLL("libc.so.6"), ctypes.create_string_buffer(200000)
print(libc.read(libc.open(b"F", 0), buffer, 200000), hashlib.sha1(buffer).hexdigest())'""")


def test_a_process_with_a_second_libc_has_plain_files(parity):
    parity("binding namespaces", plain="F G")


def test_dlmopen_warns_of_the_files_that_it_cannot_serve(job):
    job.harl("set", ".", "--stripe", "4K")
    job.run("sh", "-c", "seq 9999 >earlier", mode="place")
    said = job.run(PROGRAMS / "binding", "namespaces", mode="place").stderr
    assert "dlmopen" in said and "earlier" in said and "harl restore" in said
