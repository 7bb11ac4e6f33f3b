"""harl trace import and export."""

import csv
import io
import json
import os
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"
HEADER = "file,rank,op,offset,length,start,duration\n"
CSV = HEADER + "é.dat,1,write,65536,65536,0.5,0.25\né.dat,0,read,0,4096,1.25,0.001\n"
ROWS = [("é.dat", 1, "write", 65536, 65536, 0, 0.25), ("é.dat", 0, "read", 0, 4096, 0.75, 0.001)]


def exported(job, *options):
    text = job.harl("trace", "export", "--format=csv", *options, encoding="utf-8").stdout
    assert text.startswith(HEADER)
    return [(os.path.relpath(file, job.root), int(rank), op, int(offset), int(length),
             float(start), float(duration))
            for file, rank, op, offset, length, start, duration in csv.reader(
                io.StringIO(text[len(HEADER):]))]


def load(job, contents, *options, **more):
    (job.root / "log").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return job.harl("trace", "import", "log", *options, **more)


def test_old_darshan_rows_count_once_in_order_of_time_and_can_be_planned(job):
    assert job.json("trace", "import", FIXTURES / "darshan-old.txt")["mapped"] == "/lustre/run"
    assert exported(job) == [
        ("field data.h5", 0, "write", 0, 2 << 20, 0, 0.25),
        ("field data.h5", 1, "write", 2 << 20, 2 << 20, 0.5, 0.25),
        ("field data.h5", 0, "read", 0, 4096, 1, 0.0001),
        ("field data.h5", 0, "write", 4 << 20, 1 << 20, 2, 0.1)]
    plan = job.json("plan")
    assert (plan["requests"], plan["families"][0]["file_size"]) == (4, 5 << 20)


def test_current_darshan_keeps_threads_and_files_that_only_mpi_io_saw(bare):
    bare.harl("trace", "import", FIXTURES / "darshan-current.txt", "--map=/scratch/job",
              "--map=/scratch/job/in=~/inputs", env={"HOME": bare.root})
    assert exported(bare) == [("inputs/mesh.dat", 0, "read", 4096, 100000, 0, 0.1),
                              ("out.dat", 1, "write", 0, 65536, 0.4, 0.001),
                              ("out.dat", 1, "write", 65536, 65536, 0.4005, 0.001)]
    events = json.loads(bare.harl("trace", "export", "--format=perfetto").stdout)["traceEvents"]
    slices = [event for event in events if event["ph"] == "X"]
    assert [(s["name"], s["ts"], s["dur"]) for s in slices] == [
        ("read", 0, 100000), ("write", 400000, 1000), ("write", 400500, 1000)]
    assert len({s["tid"] for s in slices}) == 3


def test_a_darshan_log_that_was_cut_off_gets_a_warning(bare):
    lines = (FIXTURES / "darshan-old.txt").read_text().splitlines(keepends=True)
    assert "lists 1 of the 3 rows" in load(bare, "".join(lines[:10])).stderr


def test_each_fio_log_is_a_rank_of_one_run(bare):
    (bare.root / "2").write_text("fio version 2 iolog\na add\na open\na write 0 4096\n"
                                 "a wait 100 0\na trim 0 512\na datasync 0 0\na close\n")
    (bare.root / "3").write_text("fio version 3 iolog\n5 b c add\n9 b c open\n20 b c read 512 1024\n")
    bare.harl("trace", "import", "2", "3")
    assert exported(bare) == [("a", 0, "write", 0, 4096, 0, 0), ("a", 0, "sync", 0, 0, 0, 0),
                              ("b c", 1, "read", 512, 1024, 0.00002, 0)]


def test_fio_replays_an_export_and_its_own_log_comes_back_the_same(job):
    job.run("dd", "if=/dev/zero", "of=out", "bs=4096", "seek=2", "count=3", mode="trace")
    traced = [row[:1] + row[2:5] for row in exported(job)]
    assert traced == [("out", "write", 4096 * i, 4096) for i in (2, 3, 4)]
    (job.root / "out").unlink()
    job.harl("trace", "export", "--format=fio", "--output=ours")
    job.run("fio", "--name=replay", "--read_iolog=ours")
    assert (job.root / "out").stat().st_size == 5 * 4096

    job.run("fio", "--name=job", "--filename=out", "--rw=write", "--offset=8k", "--size=12k",
            "--write_iolog=theirs")
    job.harl("trace", "import", "theirs")
    assert [row[:1] + row[2:5] for row in exported(job, "--newest")] == traced


@pytest.mark.parametrize("saved", [
    CSV.encode("utf-8-sig"),
    CSV.replace("\n", "\r\n\r\n").encode("utf-16"),
    ("sep=;\nMy trace;;\n" + CSV.replace(",", ";").replace("0.", "0,") + ";;;;;;\n").encode(),
    CSV.replace(",", "\t").replace("write", "WRITE").replace("file", " File").encode("utf-16-be"),
    'Op, "Length",note,offset,start,duration,rank,file\nr,4k,"a,""b",0,1.25,1e-3,0,./é.dat\n'
    'w,64KiB,,64K,0.5,.25,1,"~/é.dat"'.encode()])
def test_csv_as_people_save_it(bare, saved):
    load(bare, saved, env={"HOME": bare.root})
    assert exported(bare) == ROWS


def test_importing_twice_counts_once_and_a_long_log_spans_chunks(bare):
    rows = [(f"f{i % 3}", 0, "write", i * 7919 % 10007 << 20, 1 + i, i, 0.5) for i in range(15000)]
    rows.append(("f0", 0, "read", 1 << 40, 5 << 30, 20000, 1))
    text = HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows)
    load(bare, text)
    bare.harl("trace", "import", "-", input=text)
    assert exported(bare) == rows
    assert bare.traces()[0].read_bytes().count(b"HARLtrc") > 1


def test_names_stay_text(bare):
    name = '=cmd|"x";1,%1b[31m%0a%ff%25'
    load(bare, HEADER + '"' + name.replace('"', '""') + '",0,read,0,1,0,0\n')
    [row] = list(csv.reader(io.StringIO(bare.harl("trace", "export").stdout)))[1:]
    assert row[0] == f"{bare.root}/{name}"
    events = json.loads(bare.harl("trace", "export", "--format=perfetto").stdout)["traceEvents"]
    assert events[-1]["args"]["file"] == row[0]
    (bare.root / "kept").write_text("kept")
    refused = bare.harl("trace", "export", "--format=fio", "--output=kept", status=1)
    assert name in refused.stderr and (bare.root / "kept").read_text() == "kept"


@pytest.mark.parametrize("contents, message", [
    ("", "log is empty"),
    (b"3.41\0\0\0\0\x37\x35\x64\0", "is not UTF-8 or UTF-16 text, gzip or a Darshan log"),
    ("some words\n", "log is not the output of"),
    ("# darshan log version: 3.41\n", "DXT_ENABLE_IO_TRACE"),
    ("# DXT, file_id: 1, file_name: /a\n X_POSIX 0 write 0 0 40 0.1", "log:2: the row is cut short"),
    ("fio version 4 iolog\n", 'log:1: the iolog version "4"'),
    (CSV.replace("rank", "rnak"), 'did you mean "rank"?'),
    (CSV + "\na,0,seek,0,1,0,0", 'log:5: the operation "seek"'),
    (CSV + "a,0,read,1.07E+09,1,0,0", 'log:4: the offset "1.07E+09"'),
    (CSV + "a,0,read,0,1.000,0,0", 'log:4: the length "1.000"'),
    (CSV + "a,0,read,9223372036854775807,1,0,0", "beyond the largest"),
    (CSV + "a,0,read,0,1,nan,0", 'log:4: the start "nan"'),
    (CSV + "a\x1b[0m,0,read,0,1,0,0", "holds a control character"),
    (CSV.encode("cp1252"), 'log:2: the file "%e9.dat" is not UTF-8')])
def test_bad_input_is_named_and_leaves_nothing(bare, contents, message):
    assert message in load(bare, contents, status=1).stderr
    assert not bare.workspace.exists()


def test_an_iolog_names_files_below_a_space_from_the_working_directory(bare):
    load(bare, CSV, "--map=.=my job")
    (bare.root / "my job").mkdir()
    log = bare.harl("trace", "export", "--format=fio", cwd=bare.root / "my job", encoding="utf-8")
    assert "\né.dat read 0 4096\n" in log.stdout


def test_a_mapping_that_fits_nothing_is_refused(bare):
    assert "no traced file is under /else" in load(bare, CSV, "--map=/else=.", status=1).stderr
