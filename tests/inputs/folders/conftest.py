import pytest

from support.folder_site import FolderSite, cut_waiting_times


@pytest.fixture
def site(tmp_path, monkeypatch):
    cut_waiting_times(monkeypatch)
    return FolderSite(tmp_path)
