from contextlib import closing

import pytest

from rtlocator.store.events import EventStore


@pytest.fixture
def data_dir(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def store(data_dir):
    with closing(EventStore(data_dir)) as opened:
        yield opened
