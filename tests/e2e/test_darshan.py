"""Darshan logs as clusters keep them: binary, gzipped, and with counters in place of requests."""

import gzip
import os
from pathlib import Path

import pytest

DXT = Path(__file__).parents[1] / "fixtures/darshan-old.txt"
BINARY = b"3.41\0\0\0\0" + (6567223).to_bytes(8, "little") + bytes(200)
DEVICES = ["--device=hdd:count=4,rate=100M,startup=4ms-12ms", "--device=ssd:rate=400M,startup=100us"]
MIB = 1 << 20


def record(module, rank, path, **counters):
    return "".join(f"{module}\t{rank}\t{len(path)}\t{module}_{name}\t{value}\t{path}\t/scratch\tlustre\n"
                   for name, value in counters.items())


def shared_checkpoint(blocks):
    """Four ranks write 1 MiB blocks in turn. The slowest takes 8 s."""
    return record("POSIX", -1, "/scratch/job/field data.h5", WRITES=blocks, READS=0, FSYNCS=4, DUPS=-1,
                  BYTES_WRITTEN=blocks * MIB, MAX_BYTE_WRITTEN=blocks * MIB - 1, SEQ_WRITES=blocks - 1,
                  CONSEC_WRITES=0, SIZE_WRITE_100K_1M=blocks, ACCESS1_ACCESS=MIB, ACCESS1_COUNT=blocks,
                  F_WRITE_START_TIMESTAMP="10.0", F_WRITE_TIME="24.0", F_META_TIME="0.4",
                  F_SLOWEST_RANK_TIME="8.0")


def counters(blocks=512):
    own_inputs = "".join(
        record("POSIX", rank, f"/scratch/job/in.{rank}", READS=1000, BYTES_READ=65536000,
               MAX_BYTE_READ=65535999, SEQ_READS=250, CONSEC_READS=10, SIZE_READ_10K_100K=1000,
               F_READ_START_TIMESTAMP="0.5", F_READ_TIME=f"{rank + 1}.0") for rank in range(4))
    return ("# darshan log version: 3.41\n# nprocs: 4\n\n" + shared_checkpoint(blocks) + own_inputs +
            record("MPI-IO", -1, "/scratch/job/field data.h5", BYTES_WRITTEN=blocks * MIB) +
            record("STDIO", 0, "<STDOUT>", WRITES=5, BYTES_WRITTEN=100))


def cells(text, family):
    [line] = [line for line in text.splitlines() if line.startswith(f"  {family}  ") and "%" in line]
    return [cell.strip() for cell in line.split("  ") if cell.strip()][1:]


def test_counters_give_sizes_sharing_order_and_time(bare):
    shown = bare.harl("trace", "import", "-", input=counters()).stdout
    assert cells(shown, "field data.h5") == [
        "1", "4 processes", "512 MiB written", "512", "1 MiB", "100%", "8.00 s"]
    assert cells(shown, "in.*") == ["4", "no", "250 MiB read", "4,000", "64 KiB", "25%", "4.00 s"]
    imported = bare.json("trace", "import", "-", input=counters())
    assert (imported["run"], imported["requests"], imported["files"], imported["bytes_written"]) == (
        None, 4512, 5, 512 * MIB)
    assert cells(bare.harl("report").stdout, "in.*")[-1] == "4.00 s"


def test_the_usual_size_moves_the_most_bytes_and_stdio_counts_as_buffered(bare):
    log = ("# darshan log version: 3.41\n# nprocs: 1\n" +
           record("POSIX", 0, "/job/mixed", WRITES=1110, BYTES_WRITTEN=8000 + 50000 + 1280 * MIB,
                  SIZE_WRITE_0_100=1000, SIZE_WRITE_100_1K=100, SIZE_WRITE_100M_1G=10, ACCESS1_ACCESS=8,
                  ACCESS2_ACCESS=128 * MIB) +
           record("STDIO", 0, "/job/lines.txt", WRITES=100000, BYTES_WRITTEN=4 * MIB, SEEKS=0))
    shown = bare.harl("trace", "import", "-", input=log).stdout
    assert cells(shown, "mixed")[3:5] == ["1,110", "128 MiB"]
    assert cells(shown, "lines.txt")[3:6] == ["1,024", "4 KiB", "100%"]


def test_the_estimate_is_marked_and_is_close_to_the_plan_for_the_real_requests(bare):
    bare.harl("trace", "import", "-", input=counters())
    for command in ("plan", "report"):
        lines = bare.harl(command, *DEVICES).stdout.splitlines()
        assert lines[0].startswith("Rough estimate:")
        assert any(line.endswith("12.00 s of I/O in a run, by Darshan's counters") for line in lines)
    page = (bare.root / "report.html").read_text(encoding="utf-8")
    assert "Estimated gain" in page and "What Darshan counted" in page
    assert "offset against time" not in page and "Signatures" not in page
    estimate = bare.json("plan", *DEVICES)
    assert estimate["estimate"] and estimate["families"][0]["signatures"] == []

    rows = "".join(f"field data.h5,{i % 4},write,{i * MIB},{MIB},{i // 4 / 16},0.0625\n" for i in range(512))
    bare.harl("trace", "import", "-", input="file,rank,op,offset,length,start,duration\n" + rows)
    real = bare.json("plan", *DEVICES)
    assert not real["estimate"] and len(real["families"]) == 1
    assert estimate["families"][0]["predicted_seconds"] == pytest.approx(
        real["families"][0]["predicted_seconds"], rel=0.1)


def test_a_job_of_many_requests_keeps_its_size_and_time_in_the_estimate(bare):
    seconds = []
    for blocks in (1 << 17, 1 << 22):  # a made-up request for each, and one for about 16
        bare.harl("trace", "import", "-", input=counters(blocks))
        family = bare.json("plan", *DEVICES)["families"][0]
        assert family["file_size"] == blocks * MIB
        assert family["plain_seconds"]["write"] == pytest.approx(8, rel=0.01)
        seconds.append(family["baseline_seconds"]["write"])
    assert seconds[1] == pytest.approx(seconds[0] * 32, rel=0.01)


def test_no_run_follows_an_estimate(job):
    job.harl("trace", "import", "-", input=counters())
    assert "not saved" in job.harl("plan").stdout and not (job.workspace / "plan.json").exists()
    job.run("dd", "if=/dev/zero", "of=field data.h5", "bs=1M", "count=2", preload=True)
    assert not job.json("stat", "field data.h5")["placed"] and not job.json("plan")["estimate"]
    assert "traces" in job.harl("trace", "import", "-", input=counters()).stderr


def test_counters_of_version_1_still_give_their_estimate(bare):
    bare.harl("trace", "import", "-", input=counters(blocks=8))
    [stored] = bare.workspace.glob("users/*/counters.jsonl")
    stored.write_bytes(DXT.with_name("counters-v1.jsonl").read_bytes())
    shown = bare.harl("plan", *DEVICES).stdout
    assert "512 MiB" in shown and "12.00 s of I/O in a run, by Darshan's counters" in shown


def test_damaged_counters_name_the_remedy(job):
    job.harl("trace", "import", "-", input=counters())
    [stored] = job.workspace.glob("users/*/counters.jsonl")
    stored.write_text(stored.read_text()[:-20])
    assert "harl trace import" in job.harl("plan", status=1).stderr
    refused = job.harl("trace", "import", "-", input=counters().replace("24.0", "24,0"), status=1)
    assert 'the value "24,0"' in refused.stderr


def parsers(job, **scripts):
    """Stands in for Darshan's parsers, which Debian lacks. Returns the variables that find them."""
    (job.top / "bin").mkdir()
    (job.top / "binary").write_bytes(BINARY)
    for name, script in scripts.items():
        program = job.top / "bin" / name.replace("_", "-")
        program.write_text(f'#!/bin/bash\ncmp "${{@: -1}}" {job.top}/binary || exit 9\n{script}\n')
        program.chmod(0o755)
    return {"PATH": f"{job.top}/bin:{os.defpath}"}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_binary_log_goes_through_the_dxt_parser_even_if_it_is_incomplete(bare, pack):
    env = parsers(bare, darshan_dxt_parser=f'''[ "$1" = --show-incomplete ] || exit 1
        cat {DXT}; echo "# *WARNING*: The DXT_POSIX module contains incomplete data!"''')
    (bare.root / "job.darshan").write_bytes(pack(BINARY))
    done = bare.harl("trace", "import", "job.darshan", env=env)
    assert "imported 4 requests" in done.stdout and "is incomplete" in done.stderr


def test_a_binary_log_without_dxt_goes_through_the_other_parser_even_an_old_one(bare):
    (bare.top / "counters").write_text(counters())
    env = parsers(bare, darshan_dxt_parser="echo '# darshan log version: 3.41'",
                  darshan_parser=f"[ $# = 1 ] && cat {bare.top}/counters")
    assert b"512 MiB written" in bare.harl("trace", "import", "-", input=BINARY, text=False, env=env).stdout


@pytest.mark.parametrize("contents, scripts, message", [
    (BINARY, {}, "darshan-parser --show-incomplete"),
    (BINARY, {"darshan_parser": "echo Error: too new >&2; exit 255"}, "(Error: too new)"),
    (gzip.compress(b"2.00" + BINARY[4:]), {}, "is from Darshan 2"),
    (gzip.compress(DXT.read_bytes())[:-30], {}, "cannot unpack log"),
    (gzip.compress(bytes(MIB)), {}, "is not UTF-8 or UTF-16 text")], ids=range(5))
def test_a_log_that_cannot_be_read_gets_the_remedy(bare, contents, scripts, message):
    (bare.root / "log").write_bytes(contents)
    assert message in bare.harl("trace", "import", "log", env=parsers(bare, **scripts), status=1).stderr
    assert not bare.workspace.exists()


def test_gzipped_text_needs_no_parser(bare):
    (bare.root / "log.gz").write_bytes(gzip.compress(DXT.read_bytes()))
    assert bare.json("trace", "import", "log.gz")["requests"] == 4
