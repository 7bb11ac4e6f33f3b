"""Calls that fail give what they do on a plain file, crash nothing and leave nothing behind."""

import pytest


@pytest.mark.parametrize("probe", ["bad-names", "bad-structures", "bad-buffers", "bad-modes"])
def test_probe(parity, probe):
    parity(f"refusals {probe}")


def test_bad_buffers_with_read_ahead(parity):
    parity.options = ["--read-ahead", "on"]
    parity("refusals bad-buffers")


def test_an_open_without_descriptors_to_spare(parity):
    parity("refusals no-descriptors")
