"""Inputs on the shared file system, with copies on it or on each node's own drive."""

import os
import re
import time

import pytest

from e2e.conftest import LIBRARY
from faults.harness import PRELUDE, PYTHON, noise
from guarantees import AT_ONCE, FS, KIND, LOCKS
from nodes import barrier, same, slow_if_emulated, together

SIZE = 96 << 10
GETS_COPIES = KIND != "moosefs"


def settle():
    """On a shared file system, a file is copied once its last change is up to three seconds old."""
    time.sleep(3.1)


def prepare(cluster, *options):
    (cluster.top / "inputs").mkdir()
    cluster.prepare("--input", cluster.seen / "inputs", *options, planned=False)


@pytest.mark.skipif(not GETS_COPIES, reason="MooseFS gets no copies")
@pytest.mark.parametrize("count", [pytest.param(40, marks=slow_if_emulated)])
def test_the_second_pass_comes_from_each_nodes_own_drive(cluster, tmp_path, count):
    prepare(cluster, "--local", "$DRIVE", "--local-capacity=64M")
    files = {f"sample.{i}": noise(i, SIZE) for i in range(count)} | {"shard": noise(99, count * SIZE)}
    for name, data in files.items():
        (cluster.top / "inputs" / name).write_bytes(data)
    settle()

    def rank(node, step):
        """Reads its half of the data twice. Returns what it read from the shared file system in each pass."""
        code = f"""
whole = noise(99, {count * SIZE})
for _ in range(2):
    write(2, b'a pass')
    shard = open('../inputs/shard', O_RDONLY)
    for i in range({node}, {count}, 2):
        assert load(f'../inputs/sample.{{i}}') == noise(i, {SIZE})
        assert pread(shard, {SIZE}, i * {SIZE}) == whole[i * {SIZE}:][:{SIZE}]
    close(shard)
"""
        log = tmp_path / f"calls{node}"
        cluster.on(node, "strace", "-yqo", log, "-s8", "-e", "trace=write,read,pread64,preadv,preadv2",
                   "-E", f"LD_PRELOAD={LIBRARY}", *PYTHON, PRELUDE + code,
                   env={"DRIVE": tmp_path / f"drive{node}.{step}", "HARL_RUN": f"step{step}"})
        return [sum(map(int, re.findall(rf"read\w*\(\d+<{cluster.seen}/.* = (\d+)$", calls, re.M)))
                for calls in log.read_text().split('"a pass"')[1:]]

    for step in range(2):  # the run that is traced and one that is planned, each on empty drives
        for first, second in together((rank, 0, step), (rank, 1, step)):
            assert first >= count * SIZE and second < 0.01 * count * SIZE
        for node in (0, 1):
            held = sum(path.stat().st_blocks * 512 for path in tmp_path.glob(f"drive{node}.{step}/u*/*/*.data"))
            assert count * SIZE <= held < 1.1 * count * SIZE
        barrier()


@pytest.mark.parametrize("when", ["at the next open", "under a lock", "at once"])
def test_a_copy_shows_another_nodes_change_when_a_plain_file_would(cluster, when):
    if {"under a lock": LOCKS, "at once": AT_ONCE}.get(when) not in (None, *FS.gives):
        pytest.skip(f"{KIND} does not guarantee that")
    prepare(cluster)
    name, data = "../inputs/mesh", noise(1, 3 * SIZE)
    first, second = cluster.pair()
    first.save(name, data)
    cluster.harl("set", name, "--stripe", "16K")
    settle()
    for found in together((first.load, name), (second.load, name)):
        same(found, data)
    barrier()
    assert cluster.json("stat", name, node=1)["copied_bytes"] == (len(data) if GETS_COPIES else 0)
    assert ("gets no copies" in cluster.harl("status").stderr) != GETS_COPIES
    held = second.hold(name, os.O_RDWR if when == "under a lock" else os.O_RDONLY)
    same(second.get(held), data)

    writer = cluster.process(0, preload=False)
    fd = writer.hold(name, os.O_WRONLY)
    if when == "under a lock":
        writer.lock(fd, "fcntl")
    writer.put(fd, b"changed", 5000)
    data = data[:5000] + b"changed" + data[5007:]
    if when == "under a lock":
        writer.unlock(fd, "fcntl")
        second.lock(held, "fcntl")
    if when != "at the next open":
        same(second.get(held), data)
    writer.drop(fd)
    second.drop(held)
    barrier()
    for node in (second, first):
        same(node.load(name), data)
