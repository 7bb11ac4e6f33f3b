"""`harl rebalance`, with stated profiles, so that no result depends on the machine's speed."""

import fcntl
import json
import os
import signal
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))
from e2e.conftest import HARL
from faults.harness import K, Store, noise, regions

DATA = noise(1, 4096 * K)
ONE_DISK = regions((0, [[0, 64 * K]]))
SCATTERED = "fd = open('a/f', O_RDONLY)\nfor i in range({}): pread(fd, 4096, i * i * 7919 % 1024 * 4096)"


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path.resolve()) as store:
        store.prepare(layout=ONE_DISK).placed("a/f", DATA)
        yield store


def actions(store, *arguments):
    return [file["action"] for file in store.json("rebalance", *arguments)["files"]]


def on_ssd(store):
    return store.json("stat", "a/f")["devices"][2]["bytes"]


def test_a_file_moves_after_its_job_and_then_stays(store):
    assert actions(store) == ["kept"]
    store.act(SCATTERED.format(600))
    assert actions(store, "--dry-run") == ["would-move"] and on_ssd(store) == 0
    assert actions(store) == ["moved"] and on_ssd(store) > len(DATA) / 2
    assert store.client.load("a/f") == DATA
    store.act(SCATTERED.format(600))
    assert actions(store) == ["kept"]
    store.harl("fsck")


def test_a_gain_that_does_not_repay_the_move_is_left(store):
    store.act("fd = open('a/f', O_RDWR); ftruncate(fd, 1 << 40)")
    store.act(SCATTERED.format(600))
    assert "does not yet repay" in store.harl("rebalance", "--runs", "1").stdout


def test_a_file_that_another_node_has_open_is_skipped(store):
    store.act(SCATTERED.format(600))
    with open(store.pieces("*.record")[0], "rb") as record:
        fcntl.lockf(record, fcntl.LOCK_SH, 1, 100)  # as that node's announcement does
        assert "open on another node" in store.harl("rebalance").stdout
    assert on_ssd(store) == 0


def test_watch_moves_a_file_under_a_writer(store):
    client, data = store.client, bytearray(DATA)
    fd = client.open("a/f", os.O_RDWR)
    with store.start(HARL, "rebalance", "--watch", "--json") as watcher:
        os.set_blocking(watcher.stdout.fileno(), False)
        said = ""
        for i in range(200_000):
            at = i * i * 7919 % 1024 * 4096
            assert client.pread(fd, 4096, at) == data[at:at + 4096]
            data[at:at + 8] = i.to_bytes(8, "little")
            client.pwrite(fd, bytes(data[at:at + 8]), at)
            said += watcher.stdout.readline()
            if '"moved"' in said:
                break
        watcher.send_signal(signal.SIGINT)
    assert watcher.returncode == 0 and json.loads(said.splitlines()[-1])["gain"] > 2
    assert on_ssd(store) > 0 and client.get(fd) == data
