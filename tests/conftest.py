import os
import sys
from pathlib import Path

os.environ["MPLBACKEND"] = "agg"
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
import small_fit  # noqa: E402
from hypothesis import settings  # noqa: E402
from support import QUIET, small_observations, table_of_models  # noqa: E402

import bayes_oc as boc  # noqa: E402
from bayes_oc.cli import collect_garbage_rarely  # noqa: E402

collect_garbage_rarely()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

if os.environ.get("BAYES_OC_DATA"):
    os.environ["BAYES_OC_DATA"] = str(Path(os.environ["BAYES_OC_DATA"]).resolve())
REAL_DATA = os.environ.get("BAYES_OC_DATA")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("BAYES_OC_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA:
        pytest.skip("needs the public data: set BAYES_OC_DATA to their folder")
    return Path(REAL_DATA)


@pytest.fixture(scope="session", autouse=True)
def _no_downloads(tmp_path_factory):
    """With BAYES_OC_DATA set nothing is downloaded."""
    os.environ["BAYES_OC_DATA"] = REAL_DATA or str(tmp_path_factory.mktemp("no-data"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def projection(request):
    """Sampled if any slow test is to run, and otherwise from recorded draws of the same fit."""
    if any(item.get_closest_marker("slow") for item in request.session.items):
        return small_fit.sampled(small_observations())
    return small_fit.replayed(small_observations())


@pytest.fixture(scope="session")
def problem():
    return boc.ConstraintData.from_table(table_of_models(), "x", "y", 0.6, 0.5)


@pytest.fixture(scope="session")
def hec_fit(problem):
    return boc.HEC(problem).fit(1, draws=5000, **QUIET)


@pytest.fixture(scope="session")
def climloco_fit(problem):
    """It compiles for half a minute, so a test that uses it is marked slow."""
    return boc.ClimLoco(problem).fit(1, **QUIET)
