"""Running a function on each of many tasks: in this process, or on joblib's workers.

Unless the user chooses, `Runner` starts on the tasks here, times the first few, and sends the rest
to workers if the time that they would take repays it. Results come in the order of the tasks, and
are the same to the last bit wherever they ran.

A progress bar appears when the user asks for it, or when a job proves long.
"""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np

from geocub.support.arrays import Array, batches, offsets_of

# Seconds before the progress bar of a long job appears.
BAR_DELAY = 2.0


class ProgressBar:
    """Counts work as it is done. The total may grow, as it does while a fit adds finer detail.

    ``wanted`` is True for a bar from the start, False for none, and None for one that appears after
    `BAR_DELAY` seconds.
    """

    def __init__(self, wanted: bool | None) -> None:
        self.wanted, self.start = wanted, time.perf_counter()
        self.done, self.total, self.unit = 0, 0, ""
        self.drawn: Any = None

    def expect(self, count: int, unit: str) -> None:
        """Add to the total."""
        self.total, self.unit = self.total + count, unit
        if self.drawn is not None:
            self.drawn.total = self.total

    def advance(self, count: int) -> None:
        """Count work as done."""
        self.done += count
        late = time.perf_counter() - self.start > BAR_DELAY and self.done < self.total
        if self.drawn is not None:
            self.drawn.update(count)
        elif self.wanted or (self.wanted is None and late):
            self.drawn = self._draw()

    def close(self) -> None:
        if self.drawn is not None:
            self.drawn.close()

    def _draw(self) -> Any:
        in_notebook = "ipykernel" in sys.modules
        if in_notebook and find_spec("ipywidgets"):
            from tqdm.notebook import tqdm
        else:
            from tqdm import tqdm
        # Unasked, a bar stays out of log files: tqdm then draws it only on a terminal.
        disable = False if self.wanted or in_notebook else None
        return tqdm(
            initial=self.done,
            total=self.total,
            unit=self.unit,
            desc="geocub",
            leave=bool(self.wanted),
            disable=disable,
        )


Result = TypeVar("Result")

# Seconds for which a job runs in this process, to estimate how long the rest will take.
TRIAL = 0.03
# The seconds of remaining work that repay starting workers, and using ones that still run.
WORTH_STARTING = 2.0
WORTH_USING = 0.15
# joblib keeps idle workers for 300 seconds.
IDLE = 280.0
# Batches for each worker: many even out their loads, and each costs a round trip.
BATCHES_PER_WORKER = 16
FEWEST_BATCHES = 4

# Until glibc has seen a large block freed, it maps every scratch array afresh, and the page faults
# cost a seventh of a rule's time. This block is never touched. Workers import this module too.
np.empty(2**21)


class _BlasLimit:
    """The state of `one_blas_thread`, which all threads share. ``users`` counts the open blocks."""

    lock = threading.Lock()
    users = 0
    controller: ClassVar[Any] = None
    limiter: ClassVar[Any] = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within a block, which may be nested or run in several threads.

    With more, small matrices are slower, and the rounding depends on the number of threads.
    """
    with _BlasLimit.lock:
        if _BlasLimit.controller is None:
            import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
            from threadpoolctl import ThreadpoolController

            _BlasLimit.controller = ThreadpoolController()
        if not _BlasLimit.users:
            _BlasLimit.limiter = _BlasLimit.controller.limit(limits=1, user_api="blas")
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if not _BlasLimit.users:
                _BlasLimit.limiter.restore_original_limits()


class _TaskBatch:
    """Tasks for one worker. They go by cloudpickle, so that lambdas work with every back end."""

    def __init__(self, job: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> None:
        self.job, self.tasks = job, tasks

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps((self.job, self.tasks))

    def __setstate__(self, state: bytes) -> None:
        self.job, self.tasks = pickle.loads(state)

    def __call__(self) -> list[Any]:
        with one_blas_thread():
            return [self.job(*task) for task in self.tasks]


def _configured_jobs() -> int | None:
    """The ``n_jobs`` of an enclosing ``joblib.parallel_config``, if it gives one."""
    joblib = sys.modules.get("joblib")
    return None if joblib is None else joblib.parallel.get_active_backend()[1]


def _can_pickle(value: Any) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(value)
    except Exception:
        return False
    return True


class _Workers:
    """Decides whether a job goes to workers when the user has not said.

    ``serial_seconds`` sums the jobs that were each too short to start workers for, so that a series
    of them starts workers in the end.
    """

    last_used = -np.inf
    serial_seconds = 0.0

    @classmethod
    def repay(cls, seconds: float, task: tuple[Any, ...]) -> bool:
        """Whether workers would save time on this many seconds of tasks such as ``task``."""
        # A user's function may count its calls or draw random numbers, so only a long job moves it.
        if any(map(callable, task)):
            return seconds > WORTH_STARTING
        running = time.monotonic() < cls.last_used + IDLE
        return seconds > WORTH_USING and (running or seconds + cls.serial_seconds > WORTH_STARTING)

    @staticmethod
    def can_take(work: Any) -> bool:
        """Whether this is no worker itself, has several cores, and can pickle the work."""
        from multiprocessing import parent_process

        import joblib

        return parent_process() is None and joblib.cpu_count() > 1 and _can_pickle(work)


@dataclass(frozen=True)
class Runner:
    """The ``n_jobs`` and ``progress`` options. None leaves the choice to the job's length."""

    n_jobs: int | None = None
    progress: bool | None = None
    bar: ProgressBar | None = None

    def __post_init__(self) -> None:
        if isinstance(self.n_jobs, bool) or not isinstance(self.n_jobs, Integral | None):
            raise TypeError(f"n_jobs must be an integer or None, not {self.n_jobs!r}.")
        if self.n_jobs == 0:
            raise ValueError(
                "n_jobs=0 means no worker. Use 1 for this process, or -1 for all cores."
            )

    def _on_workers(
        self, job: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], costs: Any, n_jobs: int
    ) -> Iterator[list[Result]]:
        """Run ``job(*task)`` on ``n_jobs`` workers, and yield each batch's results in order.

        ``costs``, shape (tasks,), are relative run times, by which the batches are made even.
        """
        import joblib

        workers = joblib.effective_n_jobs(n_jobs)
        slices = batches(costs, costs.sum() / (BATCHES_PER_WORKER * workers))
        calls = [joblib.delayed(_TaskBatch(job, tasks[batch]))() for batch in slices]
        streams = joblib.parallel.get_active_backend()[0].supports_return_generator
        kind = "generator" if streams else "list"
        yield from joblib.Parallel(workers, return_as=kind, batch_size=1, pre_dispatch="all")(calls)
        _Workers.last_used, _Workers.serial_seconds = time.monotonic(), 0.0

    def _batches(
        self, job: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], costs: Any
    ) -> Iterator[list[Result]]:
        """Yield results as they come: task by task from here, then by batch from any workers."""
        n_jobs = self.n_jobs or _configured_jobs()
        forced = n_jobs not in (None, 1)
        undecided, start, done = n_jobs is None, 0.0, np.cumsum(costs)
        for number, task in enumerate(tasks):
            if number == 1:  # The first task also pays for imports, so it is not timed.
                start = time.perf_counter()
            worthwhile, spent = False, time.perf_counter() - start
            if undecided and number > 1 and spent > TRIAL:
                left = spent * (done[-1] - done[number - 1]) / (done[number - 1] - done[0])
                if _Workers.repay(left, task):
                    undecided, worthwhile = False, _Workers.can_take((job, task))
            if (forced or worthwhile) and number < len(tasks) - 1:
                yield from self._on_workers(job, tasks[number:], costs[number:], n_jobs or -1)
                return
            yield [job(*task)]
        if len(tasks) > 2 and (spent := time.perf_counter() - start) > WORTH_USING:
            _Workers.serial_seconds += spent

    def split(self, costs: Array, least: float, most: float) -> list[slice]:
        """Cut items with these ``costs``, (items,), into slices that can serve as tasks.

        Each costs about ``most`` or less, and there are enough to keep all workers busy. Unless the
        user asked for workers, none is cut to cost under ``least`` for their sake.
        """
        n_jobs, share = self.n_jobs or _configured_jobs(), costs.sum() / FEWEST_BATCHES
        if n_jobs is None:
            most = min(most, max(least, share / (os.cpu_count() or 1)))
        elif n_jobs != 1:
            import joblib

            most = min(most, share / joblib.effective_n_jobs(n_jobs))
        return list(batches(costs, most)) if len(costs) else []

    def map(
        self,
        job: Callable[..., Result],
        tasks: Sequence[tuple[Any, ...]],
        costs: Sequence[float],
        unit: str,
        sizes: Sequence[int] | None = None,
    ) -> list[Result]:
        """Return ``job(*task)`` for each task, in order. ``costs`` are their relative run times.

        The progress bar counts each task as one ``unit``, or as many as ``sizes`` gives.
        """
        results: list[Result] = []
        done = offsets_of(np.ones(len(tasks), int) if sizes is None else np.array(sizes, int))
        with one_blas_thread(), self.with_one_bar() as runner:
            assert runner.bar is not None
            runner.bar.expect(int(done[-1]), unit)
            for batch in self._batches(job, tasks, np.asarray(costs, dtype=float)):
                runner.bar.advance(int(done[len(results) + len(batch)] - done[len(results)]))
                results += batch
        return results

    @contextmanager
    def with_one_bar(self) -> Iterator["Runner"]:
        """Yield a runner whose calls of `map` all add to one progress bar."""
        if self.bar is not None:
            yield self
            return
        with closing(ProgressBar(self.progress)) as bar:
            yield replace(self, bar=bar)
