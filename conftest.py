"""What the tests and the docstrings' examples share."""

import os

import pytest


@pytest.fixture(autouse=True, scope="session")
def gadget_store(tmp_path_factory):
    """Tests share compiled gadgets with one another, and never with the user."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent  # which holds the folders of all this session's workers
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TNGIBBS_STORE", str(folder / "gadgets"))
        yield


@pytest.fixture(autouse=True)
def examples_write_into_an_empty_folder(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
