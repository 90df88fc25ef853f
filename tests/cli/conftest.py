import pytest

from tests.helpers.cli import in_garden


@pytest.fixture(autouse=True)
def circuit(tmp_path, monkeypatch):
    return in_garden(tmp_path, monkeypatch)
