"""Running tasks on this machine's cores or on Dask, and outliving a worker that dies."""

import gc
import inspect
import multiprocessing
import signal
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from multiprocessing import resource_tracker
from typing import Any, ParamSpec, Self, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.context import TaskRunContext
from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import ProcessPoolTaskRunner, TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.engine import collect_task_run_inputs_sync

from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.config import Config
from piazzi.flows.config.plugins import local_modules
from piazzi.flows.execution.chunk import Chunk, ChunkResults
from piazzi.flows.execution.environment import OBJECTS_BETWEEN_COLLECTIONS
from piazzi.pipeline.batch import end_with_parent, usable_cores

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Value = TypeVar("Value")

LITTLE_SECONDS = 6.0
"""Less work is done where it is, since a new process spends up to half as long on imports."""
DESERTED_SECONDS = 120.0
"""How long a cluster may be without workers before the run gives up."""
DIED = object()
"""In place of the result of a task that killed its worker, even when it ran alone."""

_in_use: ContextVar["Workers"] = ContextVar("workers")


def uncached_task(name: str) -> Callable[[Callable[Arguments, Value]], Task[Arguments, Value]]:
    """The store is the cache and the record, so Prefect is to hash nothing and keep nothing."""
    return lambda function: Task(function, name, cache_policy=NO_CACHE, persist_result=False)


class _Pool(ProcessPoolTaskRunner):
    """Prefect's processes. Where its internals are not as expected, what is added here lapses."""

    def __enter__(self) -> Self:
        super().__enter__()
        # A worker that dies while sending an event keeps the queue locked, and we could never exit.
        if queue := getattr(self, "_subprocess_message_queue", None):
            queue.cancel_join_thread()
        return self

    def start_all(self, count: int) -> None:
        """Each process would otherwise start only with its first task."""
        if executor := getattr(self, "_executor", None):
            with children_deaf_to_interrupts():
                for _ in range(count):
                    executor.submit(int)


class Workers:
    """Starts processes only once there is work for them, since most nights there is little."""

    def __init__(self) -> None:
        self.count = 1
        self.done: list[State[Any]] = []
        """Of the run's chunks, without their results: a later task can wait for these."""
        self._config, self._needs = Config(), object()
        self._runner: TaskRunner[Any] | None = None
        self._hooks: list[Any] = []
        self._running = ExitStack()
        self._strangers = set(multiprocessing.active_children())

    @classmethod
    def in_use(cls) -> "Workers":
        """Those of the reduction that is running. In a user's own flow, this process's threads."""
        return _in_use.get(None) or cls()

    def __enter__(self) -> Self:
        self._token = _in_use.set(self)
        return self

    def __exit__(self, _kind: object, failure: BaseException | None, _traceback: object) -> None:
        _in_use.reset(self._token)
        if failure and isinstance(self._runner, _Pool):
            # Its shutdown would wait for the chunks in hand, which nobody will store now.
            for process in set(multiprocessing.active_children()) - self._strangers:
                process.terminate()
        self._stop()
        if failure and not isinstance(failure, Exception):
            _release_semaphores(failure)

    def serve(self, config: Config) -> None:
        """Begin a run. A sweep's runs share their processes until a need or a plug-in changes."""
        needs = config.execution, config.plugins, local_modules(config.plugins, config.folders)
        if needs != self._needs:
            self._stop()
        self._needs = needs
        self._config = config
        self.done.clear()

    def engage(self, expected_seconds: float) -> int:
        """Get ready for so much work, and say how many tasks can then run at once."""
        execution = self._config.execution
        wanted = execution.workers or (1 if expected_seconds < LITTLE_SECONDS else usable_cores())
        # A plug-in that crashes must not take the run with it.
        if self._runner is None and (wanted > 1 or self._config.plugins or execution.uses_dask):
            self._start(wanted)
        return self.count

    def start_early(self, expected_seconds: float) -> None:
        """Start this machine's processes now, if so much work is sure to come."""
        if expected_seconds >= LITTLE_SECONDS and not self._config.execution.uses_dask:
            self.engage(expected_seconds)
            if isinstance(self._runner, _Pool):
                self._runner.start_all(self.count)

    def over_chunks(
        self, task: Task[[Chunk], ChunkResults], chunks: Iterable[Chunk]
    ) -> Iterator[tuple[Chunk, ChunkResults]]:
        """A chunk that kills its worker is halved until the object that does it stands alone.

        Store a chunk's packs before asking for the next chunk, which frees them.
        """
        deadly: list[Chunk] = []
        for chunk, results in self.each(task, chunks):
            if results is not DIED:
                yield chunk, results
                # Prefect's futures hold the results in cycles, which Python is slow to collect.
                results.packs.clear()
            elif len(chunk.names) > 1:
                deadly += chunk.halves()
            else:
                yield chunk, chunk.lost()
        if deadly:
            yield from self.over_chunks(task, deadly)

    def map(
        self,
        task: Task[[Callable[[], Any]], Any],
        function: Callable[[Item], Value],
        items: Iterable[Item],
    ) -> list[Value]:
        """All the results, in order. Where no processes have been started, threads serve."""
        calls, execution = [partial(function, item) for item in items], self._config.execution
        if execution.workers or execution.uses_dask:
            self.engage(0.0)
        if self._runner is None:
            with ThreadPoolTaskRunner[Any](execution.workers or usable_cores()) as threads:
                futures = [_submit(threads, task, call) for call in calls]
                return [future.result() for future in futures]
        results = dict(self.each(task, calls))
        if any(result is DIED for result in results.values()):
            raise PiazziError(f"A worker died each time that it was given a {task.name}.")
        return [results[call] for call in calls]

    def each(self, task: Task[[Item], Any], items: Iterable[Item]) -> Iterator[tuple[Item, Any]]:
        """Each item with its result, as they finish. Few are drawn ahead, so they may be many."""
        in_hand: dict[PrefectFuture[Any], Item] = {}
        for item in items:
            # Drawing an item may have engaged the workers.
            if self._runner is None:
                yield item, self._noted(task(item, return_state=True))
                continue
            in_hand[self._submit(task, item)] = item
            if len(in_hand) >= 2 * self.count:
                yield from self._collect(task, in_hand)
        while in_hand:
            yield from self._collect(task, in_hand)

    def _collect(
        self, task: Task[[Item], Any], in_hand: dict[PrefectFuture[Any], Item]
    ) -> Iterator[tuple[Item, Any]]:
        """The next to finish. A death fails every task in hand, so each then gets a turn alone."""
        suspects = []
        while True:
            future = self._first_done(list(in_hand))
            item, result = in_hand.pop(future), self._result_of(future)
            if result is DIED:
                suspects.append(item)
            else:
                yield item, result
            if not (suspects and in_hand):
                break
        result = DIED
        for item in suspects:
            self._replace_the_dead(result)
            result = self._result_of(self._first_done([self._submit(task, item)]))
            yield item, result
        if suspects:
            self._replace_the_dead(result)

    def _submit(self, task: Task[[Item], Any], item: Item) -> PrefectFuture[Any]:
        assert self._runner is not None
        with children_deaf_to_interrupts():
            hooked = task.with_options(on_running=self._hooks) if self._hooks else task
            return _submit(self._runner, hooked, item)

    def _first_done(self, futures: list[PrefectFuture[Any]]) -> PrefectFuture[Any]:
        on_dask, last_manned = self._config.execution.uses_dask, time.monotonic()
        while time.monotonic() - last_manned < DESERTED_SECONDS:
            with (
                suppress(TimeoutError),
                closing(as_completed(futures, 5 if on_dask else None)) as done,
            ):
                return next(done)
            if _dask().capacity(self._runner):
                last_manned = time.monotonic()
        raise PiazziError("The Dask cluster has no workers. Start some, and run again to resume.")

    def _result_of(self, future: PrefectFuture[Any]) -> Any:
        try:
            future.result()
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                return DIED
            raise
        return self._noted(future.state)

    def _noted(self, state: State[Value]) -> Value:
        result = state.result()
        self.done.append(state.model_copy(update={"data": True}))
        return result

    def _start(self, count: int) -> None:
        self.count = count
        if self._config.execution.uses_dask:
            self._runner, self._hooks = self._running.enter_context(_dask().connected(self._config))
            self.count = (
                _dask().capacity(self._runner) or self._config.execution.workers or usable_cores()
            )
        else:
            pool = _Pool(count, initializer=become_worker)
            self._runner = self._running.enter_context(pool)

    def _stop(self) -> None:
        self._running.close()
        self._runner, self._hooks, self.count = None, [], 1

    def _replace_the_dead(self, last_result: object) -> None:
        """Dask does that itself."""
        if last_result is DIED and not self._config.execution.uses_dask:
            self._running.close()
            self._start(self.count)


def _submit(runner: TaskRunner[Any], task: Task[[Item], Any], item: Item) -> PrefectFuture[Any]:
    """Prefect knows a result by its identity, which a worker's copy lacks, so the link is named."""
    [name] = inspect.signature(task.fn).parameters
    upstream: dict[str, set[Any]] = {name: collect_task_run_inputs_sync(item)}
    # Prefect would send the worker all the arguments of the task that submits, an open store even.
    parent = TaskRunContext.get()
    with parent.model_copy(update={"parameters": {}}) if parent else nullcontext():
        future: PrefectFuture[Any] = runner.submit(task, {name: item}, None, upstream)
    return future


def _release_semaphores(stop: BaseException | None) -> None:
    """After SIGTERM Prefect ends the process at once, while unwound frames still hold the pool."""
    while stop:
        traceback.clear_frames(stop.__traceback__)
        stop = stop.__context__
    gc.collect()


def _dask() -> Any:
    try:
        from piazzi.flows.execution import cluster
    except ImportError:
        raise PiazziError("Running on Dask needs prefect-dask: pip install prefect-dask") from None
    return cluster


def become_worker() -> None:
    # Searching Prefect's many objects for garbage, over and over, would take a tenth of a run.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    end_with_parent()
    import_module("piazzi.flows.reduction")
    gc.freeze()


@contextmanager
def children_deaf_to_interrupts() -> Iterator[None]:
    """Threads and processes started in this block never hear Ctrl-C, not even while importing.

    The parent still does, through any of its older threads or when the block ends.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
