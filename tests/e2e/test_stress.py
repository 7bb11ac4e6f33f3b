"""Writers, readers, migrations and random kills on one file. HARL_STRESS_SECONDS runs it long."""

import array
import json
import os
import random
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from e2e.conftest import BUILD, HARL
from faults.harness import K, LAYOUTS, OTHER_LAYOUT, Store, regions

BLOCKS, WORDS = 256, 2504
CHOICES = [*LAYOUTS.values(), OTHER_LAYOUT,
           # These two share regions with others above, so that some data stays put.
           LAYOUTS["striped"] | {"lifts": {"head": 64 * K, "body": 256 * K, "devices": [2], "segments": [[1, 900]]}},
           regions((0, [[0, 16 * K], [1, 16 * K], [2, 32 * K]]), (2048 * K, [[1, 512 * K], [2, 100 * K]]))]
WORKERS = [("write", 0), ("write", 1), ("read", 0), ("read", 0), ("append", 0)]


def choose_layout(store, chance):
    path = store.workspace / "plan.json"
    plan = json.loads(path.read_text())
    plan["entries"][0] |= {"layout": chance.choice(CHOICES),
                           "options": {"segment": chance.choice([0, 512 * K]), "small_limit": 0}}
    (store.workspace / "draft").write_text(json.dumps(plan))
    (store.workspace / "draft").replace(path)


def test_no_wrong_byte(tmp_path):
    chance = random.Random(int(os.environ.get("HARL_STRESS_SEED", 1)))
    ledger = tmp_path / "ledger"
    ledger.write_bytes(bytes(8192))
    with Store(tmp_path.resolve()) as store:
        store.prepare("--buffer=6M").placed("a/f", array.array("Q", range(BLOCKS * WORDS)).tobytes())

        def start(role, worker):
            return store.start(BUILD / "tests/e2e/stress", role, "a/f", ledger, chance.getrandbits(30), worker, mode="place")

        def kill(process):
            process.kill()
            assert process.communicate()[1] == "" and process.returncode == -9

        running = [start(*worker) for worker in WORKERS]
        moves = kills = 0
        end = time.monotonic() + float(os.environ.get("HARL_STRESS_SECONDS", 6))
        try:
            while time.monotonic() < end or moves < 3:
                choose_layout(store, chance)
                with store.start(HARL, "place", "a/f") as mover:
                    for _ in range(chance.randrange(4)):
                        time.sleep(chance.random() * 0.05)
                        victim = chance.randrange(len(WORKERS))
                        kill(running[victim])
                        running[victim] = start(*WORKERS[victim])
                        kills += 1
                    if chance.random() < 0.3:
                        mover.kill()
                    said, complaint = mover.communicate(timeout=120)
                assert mover.returncode != 1 or "try again" in complaint, complaint
                moves += said.startswith("placed")
                if moves % 20 == 19:
                    store.harl("gc")
        finally:
            for process in running:
                process.kill()
        for process in running:
            kill(process)

        store.repair()
        store.harl("restore", "a/f")
        words = array.array("Q", (store.root / "a/f").read_bytes())
        book = array.array("Q", ledger.read_bytes())
        for block in range(BLOCKS):
            row = words[block * WORDS:(block + 1) * WORDS]
            assert [word & 0xFFFFFFFF for word in row] == list(range(block * WORDS, (block + 1) * WORDS))
            assert book[BLOCKS + block] <= min(row) >> 32 and max(row) >> 32 <= book[block]
        log, entries, checked = words[BLOCKS * WORDS:], book[2 * BLOCKS], book[2 * BLOCKS + 1]
        assert set(log) == {2**64 - 1} and len(log) >= entries * 1100 and checked > 0
        print(f"{moves} migrations, {kills} kills, {sum(book[:BLOCKS])} writes, {entries} appends, {checked} checked reads")
