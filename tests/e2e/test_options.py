"""Handles and their options: small files and the buffer."""

import os
import signal
import sys
import time
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))
from faults.harness import K, Store, noise

M = K * K


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path.resolve()) as store:
        yield store.prepare("--buffer=9M")


def is_placed(store, name):
    return store.json("stat", name)["placed"]


def buffers():
    return list(Path("/dev/shm").glob(f"harl-{os.geteuid()}-buffer1-8"))


def device_reads(client):
    return int(Path(f"/proc/{client.process.pid}/io").read_text().split()[1])


@pytest.mark.parametrize("flags", [os.O_RDWR, os.O_WRONLY, os.O_WRONLY | os.O_APPEND])
def test_a_small_file_moves_out_when_it_grows_and_back_when_it_is_cut(store, flags):
    store.harl("set", "a", "--small", "100K")
    client, data = store.client, noise(1, 300 * K)
    fd = client.open("a/f", flags | os.O_CREAT, 0o666)
    client.put(fd, data[:20 * K])
    assert (store.root / "a/f").read_bytes() == data[:20 * K]
    client.put(fd, data[20 * K:])
    assert is_placed(store, "a/f")
    assert client.lseek(fd, 0, os.SEEK_CUR) == len(data) and client.load("a/f") == data
    client.ftruncate(fd, 5000)
    assert (store.root / "a/f").read_bytes() == data[:5000]
    client.close(fd)
    assert store.pieces() == []


def test_a_small_file_that_two_have_open_moves_at_the_last_close(store):
    store.harl("set", "a", "--small", "100K")
    first, second, data = store.client, store.connect(), noise(2, 300 * K)
    one, other = (client.open("a/f", os.O_RDWR | os.O_CREAT, 0o666) for client in (first, second))
    first.put(one, data)
    first.close(one)
    assert not is_placed(store, "a/f") and second.get(other) == data
    second.close(other)
    assert is_placed(store, "a/f") and first.load("a/f") == data


def test_a_file_that_keeps_moving_comes_to_rest(store):
    store.harl("set", "a", "--small", "100K")
    fd = store.client.open("a/f", os.O_RDWR | os.O_CREAT, 0o666)
    went_back = []
    for round in range(5):
        store.client.put(fd, noise(round, 200 * K), 0)
        store.client.ftruncate(fd, 30 * K)
        went_back.append(not is_placed(store, "a/f"))
        assert store.client.get(fd) == noise(round, 200 * K)[:30 * K]
    assert went_back[0] and not went_back[-1]


def test_set_changes_a_handle_and_new_files_under_a_running_job(store):
    store.placed("a/f", noise(3, 200 * K))
    fd = store.client.open("a/f", os.O_RDWR)
    store.harl("set", "a", "--small", "on", "--read-ahead", "2M")
    shown = store.json("stat", "a/f")
    assert shown["options"] == {"segment": 2 * M, "small_limit": M}
    assert shown["handle"] == {"version": 2, "options": 3, "parameters": [2 * M, 1 << 59 | M]}
    assert "read-ahead 2M, small 1M" in store.harl("stat", "a/f").stdout
    store.client.ftruncate(fd, 100)
    assert not is_placed(store, "a/f")
    time.sleep(1.1)
    store.client.save("a/g", b"little")
    assert (store.root / "a/g").read_bytes() == b"little"
    assert "on, off or a size" in store.harl("set", "a", "--small", "maybe", status=2).stderr


def test_the_buffer_is_shared_coherent_capped_and_goes_with_its_last_user(store):
    store.harl("set", "a", "--read-ahead", "2M")
    data = bytearray(noise(4, 6 * M))
    store.placed("a/f", bytes(data))
    first, second, killed = store.client, store.connect(), store.connect()
    one, other, third = (client.open("a/f", os.O_RDWR) for client in (first, second, killed))
    for at in range(0, 256 * K, 64 * K):
        killed.pread(third, 64 * K, at)
    killed.process.send_signal(signal.SIGKILL)
    for at in range(0, len(data), 64 * K):
        assert first.pread(one, 64 * K, at) == data[at:at + 64 * K]
    assert 6 * M < buffers()[0].stat().st_blocks * 512 <= buffers()[0].stat().st_size <= 9 * M

    before = device_reads(second)
    assert second.pread(other, 500 * K, 3 * M) == data[3 * M:3 * M + 500 * K]
    assert device_reads(second) - before < 100 * K, "another process's load should have served it"
    second.pwrite(other, b"new", 3 * M + 5)
    assert first.pread(one, 10, 3 * M) == data[3 * M:3 * M + 5] + b"new" + data[3 * M + 8:3 * M + 10]
    first.close(one)
    second.close(other)
    assert buffers() == []


def test_reads_of_weak_locality_load_nothing(store):
    store.harl("set", "a", "--read-ahead", "2M")
    store.placed("a/f", noise(5, 12 * M))
    fd = store.client.open("a/f", os.O_RDONLY)
    before = device_reads(store.client)
    for i in range(200):
        store.client.pread(fd, 4 * K, i * 1237 % 3072 * 4 * K)
    assert device_reads(store.client) - before < 200 * 4 * K + 64 * K
