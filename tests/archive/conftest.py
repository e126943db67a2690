import pytest

from tests.support import encoded, text


@pytest.fixture(scope="session")
def large(tmp_path_factory):
    """16 MiB of short lines, and its archive."""
    data = text(16 << 20)
    return data, encoded(tmp_path_factory.mktemp("large"), data)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A file that fills one default plane, and its archive."""
    data = text(600_000)
    return data, encoded(tmp_path_factory.mktemp("small"), data)
