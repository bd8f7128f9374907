import pytest

from tngibbs.tuning import chains


@pytest.fixture(scope="module", autouse=True)
def brief_training(tmp_path_factory):
    """A tenth of the usual work, in a store that no other test reads."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chains, "ITERATIONS", {"sweep": 40, "layers": 40})
        patch.setattr(chains, "_VALIDATION_SITES", 7)
        patch.setenv("TNGIBBS_STORE", str(tmp_path_factory.mktemp("tuned")))
        yield
