"""Appends in quick succession, which do without the record's lock while no other node has the file open."""

import os
import signal
import subprocess

import pytest

from e2e.conftest import LIBRARY
from faults.harness import INJECT, PRELUDE, PYTHON
from mounts import second_node

APPENDING = """
def line(who, number): return b'%s %077d\\n' % (who, number)
def append(who, numbers, fd=None):
    fd = fd or open('a/f', O_WRONLY | O_CREAT | O_APPEND, 0o666)
    for number in numbers: assert write(fd, line(who, number)) == 80
    return fd
"""


def lines(who, count):
    return [b"%s %077d\n" % (who, number) for number in range(count)]


def start(store, code, *launcher, **options):
    return store.start(*launcher, *PYTHON, PRELUDE + APPENDING + code, mode="place", **options)


@pytest.fixture
def other_node():
    return second_node() or pytest.skip("a private /dev/shm needs root or user namespaces")


def finish(*processes):
    for process in processes:
        errors = process.communicate(timeout=100)[1]
        assert process.returncode == 0, errors


def test_most_do_not_open_the_record(store):
    steps = store.act(APPENDING + "append(b'A', range(4000))", kind="log", calls="open").stderr
    assert 0 < steps.count(".record") < 2000
    assert store.is_placed("a/f") and store.client.load("a/f") == b"".join(lines(b"A", 4000))


def test_those_of_nodes_and_processes_that_come_and_go_take_turns(store, other_node):
    store.placed("a/f", b"")
    code = ("import time\nfor first in range(0, 6000, 200):\n"
            "    close(append({}, range(first, first + 200))); time.sleep(first % 7 / 1000)")
    writers = {b"A": [], b"B": [], b"C": other_node, b"D": other_node}
    finish(*[start(store, code.format(who), *launcher) for who, launcher in writers.items()])
    found = store.client.load("a/f").splitlines(True)
    assert len(found) == 4 * 6000
    for who in writers:
        assert [line for line in found if line.startswith(who)] == lines(who, 6000)


@pytest.mark.parametrize("ending", [signal.SIGCONT, signal.SIGKILL])
@pytest.mark.parametrize("change", ["append(b'B', [0])", "truncate('a/f', 0)"])
def test_another_node_waits_for_one_that_is_under_way(store, other_node, change, ending):
    store.placed("a/f", b"")
    faults = {"FAULT_UNDER": store.devices[0], "FAULT_KIND": "pause", "FAULT_CALLS": "write",
              "FAULT_AT": 100, "FAULT_THREADS": 1, "LD_PRELOAD": f"{LIBRARY} {INJECT}"}
    first = start(store, "append(b'A', range(100))", env=faults)
    assert os.WIFSTOPPED(os.waitpid(first.pid, os.WUNTRACED)[1])
    second = start(store, f"print(flush=True); {change}", *other_node)
    second.stdout.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        second.wait(0.3)
    first.send_signal(ending)
    first.communicate(timeout=100)
    finish(second)
    expected = lines(b"A", 100 if ending == signal.SIGCONT else 99) + lines(b"B", 1)
    assert store.client.load("a/f") == (b"".join(expected) if "append" in change else b"")


def test_neither_an_idle_appender_nor_its_child_holds_up_another_node(store, other_node):
    first = start(store, """fd = append(b'A', range(100))
if fork() == 0: read(0, 1); _exit(0)
append(b'A', range(100, 200), fd); print(flush=True); wait()
append(b'A', range(200, 300), fd)""", stdin=subprocess.PIPE)
    first.stdout.readline()
    finish(start(store, "append(b'B', [0])", *other_node))
    finish(first)
    expected = lines(b"A", 300)
    assert store.client.load("a/f") == b"".join(expected[:200] + lines(b"B", 1) + expected[200:])


@pytest.mark.parametrize("room", [20_000, 20_013])
def test_a_full_ssd_spills(store, room):
    store.act(APPENDING + "append(b'A', range(3000))", full=store.devices[2], room=room)
    assert store.pieces("*.spill") and store.client.load("a/f") == b"".join(lines(b"A", 3000))
    store.harl("fsck")


@pytest.mark.parametrize("kind", ["short", "EINTR"])
def test_a_device_that_takes_a_part_is_not_seen(store, kind):
    store.act(APPENDING + "append(b'A', range(400))", under=store.devices[0], kind=kind, calls="write")
    assert store.client.load("a/f") == b"".join(lines(b"A", 400))
