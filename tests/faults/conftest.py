import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))
pytest.register_assert_rewrite("e2e.conftest", "harness")

from harness import LAYOUTS, Store


@pytest.fixture
def bare(tmp_path):
    """A job without a workspace."""
    with Store(tmp_path.resolve()) as made:
        yield made


@pytest.fixture
def store(bare):
    """Two HDDs and one SSD, with the first of the layouts."""
    return bare.prepare()


@pytest.fixture(params=LAYOUTS)
def layout(request):
    return LAYOUTS[request.param]
