import pytest

import itecausal as ic
from tests.reporting.studies import Page


@pytest.fixture
def write(tmp_path):
    """Make a report, and read it."""
    return lambda model, *tmle, **more: Page(ic.report(model, tmp_path / "r.html", *tmle, **more))
