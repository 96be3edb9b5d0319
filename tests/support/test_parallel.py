import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest
import scipy
from geopandas.testing import assert_geodataframe_equal
from pandas.testing import assert_series_equal

from geocub.support import parallel
from geocub.support.parallel import Runner


@pytest.fixture(scope="module")
def some(world):
    return world.iloc[:12]


def test_workers_give_the_serial_results_to_the_last_bit(some):
    def results(n_jobs):
        def wave(lon, lat):
            return 2 + np.sin(lon / 20) * np.cos(lat / 20)

        accessor = some.sphcub
        return (
            accessor.rule(6, density=wave, n_jobs=n_jobs),
            accessor.mean(lambda lon, lat: lat * lat, n_jobs=n_jobs),
            accessor.hyperinterpolate(wave, 3, n_jobs=n_jobs).coefficients,
        )

    serial, shared = results(1), results(2)
    assert serial[0].equals(shared[0])
    assert_geodataframe_equal(serial[0], shared[0])
    assert_series_equal(serial[1], shared[1], check_exact=True)
    assert serial[2].identical(shared[2])


def processes(runner, extra=None):
    def job(_):
        time.sleep(0.01)
        return os.getpid()

    return set(runner.map(job, [(extra,)] * 12, [1] * 12, "job"))


def test_workers_start_only_for_a_long_job_that_can_travel(monkeypatch):
    monkeypatch.setattr("joblib.effective_n_jobs", lambda _: 2)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr(parallel, "WORTH_USING", 1e6)
    assert processes(Runner()) == {os.getpid()}
    monkeypatch.setattr(parallel, "TRIAL", 0.0)
    monkeypatch.setattr(parallel, "WORTH_USING", 0.0)
    monkeypatch.setattr(parallel, "WORTH_STARTING", 0.0)
    assert len(processes(Runner())) > 1
    assert processes(Runner(), threading.Lock()) == {os.getpid()}
    assert processes(Runner(n_jobs=1)) == {os.getpid()}


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading", "sequential"])
def test_every_back_end_of_joblib(some, backend):
    serial = some.sphcub.mean(lambda lon, lat: lat, n_jobs=1)
    with joblib.parallel_config(backend, n_jobs=2):
        assert some.sphcub.mean(lambda lon, lat: lat).equals(serial)
        here = processes(Runner()) == {os.getpid()}
    assert here == (backend in ("threading", "sequential"))


def test_a_configuration_of_one_job_starts_no_worker(monkeypatch):
    for name in "TRIAL", "WORTH_USING", "WORTH_STARTING":
        monkeypatch.setattr(parallel, name, 0.0)
    with joblib.parallel_config(n_jobs=1):
        assert processes(Runner()) == {os.getpid()}
        assert os.getpid() not in processes(Runner(n_jobs=2))


def test_an_error_in_a_worker_names_its_row(some):
    with pytest.raises(ValueError, match=r"NaN.*'Argentina'"):
        some.sphcub.mean(lambda lon, lat: np.where((lat < -30) & (lon > -60), np.nan, 1), n_jobs=2)


def test_the_progress_bar(some, capsys):
    some.sphcub.rule(1)
    assert capsys.readouterr().err == ""
    some.sphcub.rule(1, per="feature", progress=True)
    assert "12/12" in capsys.readouterr().err


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import geocub\n"
        "print('started')\n"
        "world = geocub.datasets.countries().iloc[:6]\n"
        "print(world.sphcub.mean(lambda lon, lat: 3.0, degree=1, n_jobs=2).sum().round(9))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["started", "18.0"], "")


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_an_endless_job(n_jobs):
    code = (
        "import signal, time, geocub\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def slow(lon, lat):\n"
        "    print('working', flush=True)\n"
        # One long sleep would miss a signal that comes just before it starts.
        "    while True: time.sleep(0.1)\n"
        f"geocub.datasets.countries().sphcub.mean(slow, n_jobs={n_jobs})\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as process:
        try:
            assert process.stdout.readline().startswith("working")
            process.send_signal(signal.SIGINT)
            # The pipes close only when every worker has gone too.
            assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def test_a_standard_rule_loads_only_the_linear_algebra_of_scipy():
    code = "import sys, geocub; geocub.datasets.countries()[:1].sphcub.rule(4); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    # Older SciPy imports its sparse matrices along with its linear algebra.
    code = "import sys, scipy.linalg; print(*sys.modules)"
    needed = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    submodules = {f"scipy.{name}" for name in scipy.submodules}
    assert submodules & set(loaded) == submodules & set(needed)


def test_importing_geocub_loads_no_library_beyond_those_of_geopandas():
    code = (
        "import sys, geopandas, pyproj; before = set(sys.modules); import geocub; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    added = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert added - sys.stdlib_module_names - {"numpy", "pandas", "shapely"} == {"geocub"}
