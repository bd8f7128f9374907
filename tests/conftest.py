import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def gadget_store(tmp_path_factory):
    """Tests share compiled gadgets with one another, and never with the user."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TNGIBBS_STORE", str(tmp_path_factory.mktemp("gadgets")))
        yield
