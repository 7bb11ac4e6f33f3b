"""What `meson install` and the Debian package give, used away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from conftest import BUILD, Job
from new_user import as_ordinary_user, run_first_commands

TOP = Path(__file__).parents[2]


def output(*command, **options):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


@pytest.fixture(scope="module")
def scratch():
    """Unlike pytest's own directories, any user can enter it."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name).resolve()


@pytest.fixture(scope="module")
def installed(scratch):
    output("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", scratch / "stage",
           umask=0o022)
    [command] = (scratch / "stage").glob("**/bin/harl")
    return command.parents[1].rename(scratch / "moved")


@pytest.fixture(scope="module")
def package(scratch):
    if not shutil.which("dpkg-shlibdeps"):
        pytest.skip("dpkg-dev is not installed")
    return output(TOP / "scripts/build-deb", "--no-rebuild", BUILD, scratch).strip()


@pytest.fixture(scope="module")
def unpacked(scratch, package):
    output("dpkg-deb", "-x", package, scratch / "deb")
    return scratch / "deb/usr"


def help_of(harl, words=()):
    """Yields each command's words, with its flags and subcommands."""
    text = output(harl, *words, "--help")
    children = re.findall(r"^  ([a-z]+) ", text.partition("Subcommands:")[2], re.MULTILINE)
    yield words, re.findall(r"^  (?:-\w,)?(--[a-z-]+)", text, re.MULTILINE) + children
    for child in children:
        yield from help_of(harl, (*words, child))


def completed(prefix, *words):
    script = ('source "$0"; COMP_WORDS=(harl "$@"); COMP_CWORD=$#; _harl; echo "${COMPREPLY[@]}"')
    return output("bash", "-c", script, prefix / "share/bash-completion/completions/harl", *words,
                  cwd=prefix).split()


def rendered(page):
    shown = subprocess.run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", page], check=True,
                           text=True, capture_output=True)
    assert shown.stderr == ""
    return shown.stdout


def test_the_manual_and_the_completion_know_all_that_help_shows(installed):
    manual = rendered(installed / "share/man/man1/harl.1")
    sections = dict(re.findall(r"^   (harl[a-z ]*)\n((?:^(?:    .*)?\n)*)", manual, re.MULTILINE))
    commands = dict(help_of(installed / "bin/harl"))
    assert "--format" in commands["trace", "export"]
    for words, following in commands.items():
        assert set(following) <= set(completed(installed, *words, "") +
                                     completed(installed, *words, "-"))
        section = sections[" ".join(("harl", *words))] if words else manual
        assert all(word in section for word in following if word.startswith("--") and word != "--help")
    assert completed(installed, "trace", "export", "--format", "=", "p") == ["perfetto"]
    assert completed(installed, "init", "--hdd", "sh") == ["share"]


def test_the_other_pages_know_every_documented_key_and_variable(installed):
    reference = (installed / "share/doc/harl/commands.md").read_text(encoding="utf-8")
    settings = reference.partition("## config.toml")[2].partition("\n## ")[0]
    for page, names in (("man5/harl-config.5", re.findall(r"^\| `(\w+)`", settings, re.MULTILINE)),
                        ("man7/libharl.7", re.findall(r"^\| `(HARL_\w+)`", reference, re.MULTILINE))):
        text = rendered(installed / "share/man" / page)
        assert names and [name for name in names if name not in text] == []


def test_the_module_file_follows_a_moved_tree(installed):
    [module] = (installed / "share/modulefiles/harl").iterdir()
    script = ("proc module-whatis args {}; proc conflict args {}\n"
              "proc prepend-path {name path} {puts $name=$path}\n"
              f"set ModulesCurrentModulefile {{{module}}}; source $ModulesCurrentModulefile\n")
    paths = dict(line.split("=") for line in output("tclsh", input=script).split())
    assert paths["PATH"] == f"{installed}/bin"
    assert Path(paths["LD_LIBRARY_PATH"], "libharl.so").exists()


def test_the_package_needs_only_the_c_and_cpp_libraries(package, unpacked):
    depends = output("dpkg-deb", "--field", package, "Depends")
    assert {each.split()[0] for each in depends.split(",")} == {"libc6", "libgcc-s1", "libstdc++6"}
    assert (unpacked / "share/man/man1/harl.1.gz").exists()


@pytest.mark.parametrize("tree", ["installed", "unpacked"])
def test_the_first_commands_work_after_installing(request, scratch, tree):
    run_first_commands(request.getfixturevalue(tree), scratch / f"{tree}-first")


@pytest.mark.parametrize("tree, mpi_name", [("installed", "openmpi"), ("unpacked", "mpich")])
def test_an_ordinary_user_runs_the_slurm_example_twice(request, scratch, tree, mpi_name):
    if not shutil.which(f"mpicc.{mpi_name}"):
        pytest.skip(f"{mpi_name} is not installed")
    prefix = request.getfixturevalue(tree)
    examples = prefix / "share/doc/harl/examples"
    top = scratch / f"{tree}-home"
    top.mkdir()
    job = Job(top)
    job.run(f"mpicc.{mpi_name}", "-O1", examples / "checkpoint.c", "-o", top / "checkpoint")
    (top / "srun").write_text(f'#!/bin/sh\nexec mpirun.{mpi_name} -n 2 "$@"\n')
    (top / "srun").chmod(0o755)
    job.workspace.mkdir()
    job.devices = [top / "hdd0", top / "ssd0"]
    job.state_profiles(faster=10)
    options = as_ordinary_user(job, prefix)

    job.run("harl", "init", "--hdd", job.devices[0], "--ssd", job.devices[1], **options)
    for placed in (False, True):
        ran = job.run("bash", examples / "job.slurm", top / "checkpoint", "out.dat", **options)
        said = [line.split(" (")[0] for line in ran.stderr.splitlines() if "harl:" in line]
        assert said == ["harl: restoring out.dat"] * placed
        assert (job.root / "out.dat").stat().st_size == 64 << 20
    assert json.loads(job.run("harl", "plan", "--json", **options).stdout)["families"][0][
        "signatures"][0]["mpi"], "the adapter was not found"
    assert "out.dat" in (job.root / "report-last.html").read_text(encoding="utf-8")
    job.run("harl", "fsck", "--empty", **options)
