"""The tarball on an older and a newer system: the main job under both MPIs, and all of the parity suite."""

import pytest
from conftest import BUILD, TOP, run_suite


@pytest.mark.parametrize("tests", ["e2e/test_main_job.py", "parity"])
@pytest.mark.parametrize("release", ["bullseye", "trixie"])
def test_debian(tarball, release, tests):
    printed = run_suite(TOP / "tests/portable/in-debian", BUILD / "chroots" / release, release, tarball, tests)
    assert "is not installed" not in printed
