"""What a newcomer may type, and what each command then says."""

import json

import pytest
from conftest import HARL


def test_run_needs_no_dashes_and_leaves_the_command_its_options(job):
    script = 'printf "<%s>" "$HARL_MODE" "$@"'
    words = ["-n", "2", "--mode", "off", "--restore", "--help", "--", "[a,b]"]
    for mode in (["--mode", "trace"], ["--mode=trace"]):
        shown = job.harl("run", *mode, "sh", "-c", script, "sh", *words).stdout
        assert shown == "".join(f"<{word}>" for word in ["trace", *words])


@pytest.mark.parametrize("words, shown", [
    ("--mode trace a", "trace a"), ("a --mode=off", "off a"), ("--mode fast", "--mode fast"), ("--mode", "--mode"),
    ("-v --mode trace", "-v --mode trace"), ("--restore", "--restore")])
def test_a_mode_after_the_command_keeps_its_released_meaning(job, words, shown):
    (job.top / "show").write_text('printf "%s " $HARL_MODE "$@"')
    assert job.harl("run", "sh", "../show", *words.split()).stdout == shown + " "


def test_mpirun_runs_without_dashes(job, mpi):
    assert job.harl("run", *mpi.launch(2), "echo", "here").stdout == "here\n" * 2


@pytest.mark.parametrize("words", [[], ["plan"], ["run"], ["trace"], ["trace", "import"], ["help"]])
def test_help_is_a_command(bare, words):
    shown = bare.harl("help", *words).stdout
    assert " ".join(["Usage: harl", *words]) in shown and shown == bare.harl(*words, "--help").stdout


@pytest.mark.parametrize("words, status, remedy", [
    (["help", "plna"], 2, 'did you mean "plan"?'),
    (["trace", "imprt", "x"], 2, 'did you mean "import"?'),
    (["plan", "--verbos"], 2, 'did you mean "--verbose"?'),
    (["run", "--restor", "true"], 2, 'did you mean "--restore"?'),
    (["version"], 2, "harl --version"),
    (["--json", "plan"], 2, "name a command right after `harl`"),
    (["trace"], 2, "use one of import, export"),
    (["init", "--hdd"], 2, "write --hdd DIR"),
    (["init", "--buffer", "1M", "--buffer=2M"], 2, "given twice"),
    (["plan", "--policy", "Balanse"], 2, 'did you mean "balance"?'),
    (["report", "job.darshan"], 2, "harl trace import FILE"),
    (["set", "a.1", "a.2", "--plain"], 2, "in quotes"),
    (["stat"], 2, "needs a FILE"),
    (["stat", "."], 1, "name its files"),
    (["run", "./mine"], 1, "chmod +x"),
    (["run", "A=1", "true"], 2, "env A=1"),
    (["run", "mine"], 1, "./mine")])
def test_a_slip_gets_one_line_with_the_remedy(bare, words, status, remedy):
    (bare.root / "mine").touch()
    said = bare.harl(*words, status=status).stderr
    assert remedy in said and said.count("\n") == 1


def test_stat_takes_many_files_and_goes_on_after_a_missing_one(job):
    job.harl("set", "b", "--stripe", "4K")
    job.run("sh", "-c", "echo 1 >a; echo 22 >b", preload=True)
    assert job.json("stat", "a", "b") == {"files": [job.json("stat", "a"), job.json("stat", "b")]}
    done = job.harl("stat", "a", "gone", "b", status=1)
    assert done.stdout.startswith("a: 2 B") and "\nb: 3 B" in done.stdout and "gone" in done.stderr
    files = json.loads(job.harl("stat", "--json", "a", "gone", "b", status=1).stdout)["files"]
    assert [file.get("size") for file in files] == [2, None, 3] and "error" in files[1]


@pytest.mark.parametrize("words", [
    "init --no-calibrate --ssd-capacity {}", "init --no-calibrate --buffer {}",
    "init --no-calibrate --local ../local --local-capacity {}",
    "set f --stripe {}", "set f --stripe hdd=4K,ssd={}", "set f --read-ahead {}", "set f --small {}",
    "rebalance --rate {}", "plan --ssd-capacity {}", "report --ssd-capacity {}",
    "plan --device hdd:startup=1ms,rate={}"])
def test_a_tiny_size_without_a_unit_gets_one_warning(job, words):
    job.harl("trace", "import", "-", input="file,op,offset,length\nf,write,0,1\n")
    said = job.harl(*words.format(2000).split()).stderr
    assert "2000 means 2000 bytes" in said and said.count("\n") == 1
    for meant in ("2000B", "2M", "2097152"):
        assert job.harl(*words.format(meant).split()).stderr == ""
        assert job.harl("status").stderr == ""


@pytest.mark.parametrize("line", ["ssd_capacity = 200", 'Buffer = "200"', "local-capacity = 200"])
def test_so_does_one_in_the_config_from_the_command_and_once_a_run(job, line):
    config = job.workspace / "config.toml"
    config.write_text(config.read_text().replace('buffer = "256M"', line))
    for said in (job.harl("status").stderr, job.harl("run", "sh", "-c", "echo >a; cat a; cat a").stderr):
        assert "config.toml, line" in said and said.count("200 means 200 bytes") == 1


@pytest.mark.parametrize("script", ["cat x", "cat x x | sort", "cat x >y", "./true", "wc -c <x"])
def test_a_glance_makes_no_workspace(bare, script):
    (bare.root / "x").write_text("words\n")
    bare.run("cp", "/bin/true", ".")
    assert bare.harl("run", "sh", "-c", script).stderr == ""
    assert not bare.workspace.exists()


@pytest.mark.parametrize("options, dd, reads, writes", [
    ([], "if=x of=/dev/null bs=64k count=48", 48, 0),
    ([], "if=x of=/dev/null bs=1 count=1500", 1500, 0),
    ([], "if=x of=y bs=100 count=3", 3, 3),
    (["--mode=trace"], "if=x of=/dev/null count=1", 1, 0)])
def test_a_first_run_with_real_data_is_traced_from_its_first_request(bare, options, dd, reads, writes):
    (bare.root / "x").write_bytes(bytes(3 << 20))
    bare.harl("run", *options, "dd", *dd.split())
    rows = bare.harl("trace", "export").stdout
    assert (rows.count(",read,"), rows.count(",write,")) == (reads, writes) and ",read,0," in rows


@pytest.mark.parametrize("source, message", [
    ("echo ab; yes | tr y '\\0'", "is not UTF-8 or UTF-16 text"),
    ("cat /dev/zero", "is not UTF-8 or UTF-16 text"),
    ("echo file,op,offset,length; tr '\\0' x </dev/zero", "input:2: the line is over 1 MiB")])
def test_an_endless_line_is_refused_at_once(bare, source, message):
    said = bare.run("bash", "-c", f"ulimit -t 10; ({source}) | {HARL} trace import -", status=1).stderr
    assert message in said


@pytest.mark.parametrize("name", ["config.toml", "rules.json", "plan.json", "profiles.json"])
@pytest.mark.parametrize("endless", [False, True])
def test_an_endless_or_huge_workspace_file_is_named_with_the_remedy(job, name, endless):
    path = job.workspace / name
    path.unlink(missing_ok=True)
    if endless:
        path.symlink_to("/dev/zero")
    else:
        with open(path, "wb") as file:
            file.truncate(1 << 40)
    said = job.harl("status", status=1).stderr
    assert str(path) in said and "remove it" in said
