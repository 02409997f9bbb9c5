import gc
import os
from importlib import metadata
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from miirjax.cli import run

# Most tests spend longer compiling than computing, and these options halve that. XLA refuses one that it does not know.
QUICK_COMPILER = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
if metadata.version("jaxlib").startswith("0.10."):
    QUICK_COMPILER += " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
os.environ.setdefault("XLA_FLAGS", QUICK_COMPILER)
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("NUMBA_OPT", "0")  # librosa compiles its beat tracker in each new environment
gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Unoptimised programs compile twice as fast again, but run too slowly for real EEG and full-size networks."""
    import jax

    optimised = "real_data" in item.fixturenames or item.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not optimised)


def pytest_sessionfinish():
    """Searching every traced program for cycles would hold up the exit for seconds."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def shared_programs():
    """Tests that call `jit` themselves share compiled programs between processes and runs, as the engine does."""
    from miirjax.training.cache import use_compilation_cache

    use_compilation_cache()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Each core has a test process of its own, and BLAS threads that wait for one slow ICA many times over."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings and reference values."""
    folder = os.environ.get("MIIRJAX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real EEG: set MIIRJAX_DATA to the data folder")
    return Path(folder)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder; returns its exit status and everything it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return status, captured.out + captured.err

    return call


@pytest.fixture
def short_ica(monkeypatch):
    """Infomax with few passes and few estimates of kurtosis, which planted artefacts in many channels do without."""
    from mne.preprocessing import ica

    monkeypatch.setattr(
        ica, "infomax", lambda *data, fit=ica.infomax, **how: fit(*data, **how | {"ext_blocks": 10, "max_iter": 30})
    )


@pytest.fixture
def no_figures(monkeypatch):
    """Write run folders without drawing, which takes longer than a small fit."""
    monkeypatch.setattr("miirjax.runs.result.Result._pictures", lambda _: [])
