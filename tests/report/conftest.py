import pytest

from tests.results.samples import estimated


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """The folder of a full result with its report. Tests only read it."""
    folder = tmp_path_factory.mktemp("reported")
    estimated().save(folder)
    return folder
