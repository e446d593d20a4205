"""Plays the runs of a comparison one after another, and goes on where an earlier command left off."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats
from proxfed.compare.display import ComparisonDisplay
from proxfed.compare.sweep import Sweep
from proxfed.config.comparison import Compare
from proxfed.config.load import load_config
from proxfed.config.schema import Config
from proxfed.errors import InputError, ProxfedError
from proxfed.events import Emit, Finished, OptimumCost
from proxfed.launch.backends import Backend
from proxfed.launch.job import Job
from proxfed.launch.job_series import JobSeries
from proxfed.report.comparison.folder import ComparisonFolder, Entry, Manifest, name_folders
from proxfed.report.run.folder import RunFolder
from proxfed.report.run.record import Record
from proxfed.report.run.resume import read_resumable_run
from proxfed.report.tensorboard_logs import require_tensorboard
from proxfed.runner.execute import execute, resumed

_LIMITS = ("rounds", "seconds", "bytes")
_TARGET = "their target"
_FIXED_PARTITIONS = ("contiguous", "sorted", "column")


class ComparisonRunner:
    def __init__(self, folder: ComparisonFolder, jobs: JobSeries, backend: Backend, display: ComparisonDisplay) -> None:
        self._folder, self._jobs, self._backend, self._display = folder, jobs, backend, display
        self._optima: dict[str, tuple[Floats, OptimumCost]] = {}
        self._due: list[tuple[Entry, Config]] = []
        self._stop_was_asked = False

    def begin(self, section: Compare, sweep: Sweep) -> None:
        folder, runs = self._folder, list(sweep.runs())
        if any(config.monitor.tensorboard for _, config in runs):
            require_tensorboard("monitor.tensorboard")
        names = name_folders(((label, config.seed) for label, config in runs), folder.earlier)
        entries = [
            Entry(label=label, seed=config.seed, folder=name, data_digest=self._jobs.digest(config))
            for (label, config), name in zip(runs, names, strict=True)
        ]
        planned = list(zip(entries, (config for _, config in runs), strict=True))
        earlier = {entry.folder: entry for entry in folder.earlier}
        before = {
            entry.folder: _config_before(folder.path / entry.folder, earlier[entry.folder], entry, config)
            for entry, config in planned
            if entry.folder in earlier
        }
        tasks = [_task(config, sweep.methods[config.algorithm.name]) for config in sweep.configs.values()]
        # A run without a target, as FedAvg by default, cannot win and so misleads nobody.
        tasks = [task for task in tasks if task[_TARGET]]
        target, differences = _common_target(tasks), _differences(tasks)
        folder.begin(
            Manifest(alpha=section.alpha, link=section.link, target=target, differences=differences, runs=entries)
        )
        self._due = [
            (entry, config)
            for entry, config in planned
            if _is_due(folder.run_of(entry).status, before.get(entry.folder), config)
        ]
        self._display.announce(sweep.problems.values(), sweep.left_out, len(entries), len(self._due), target)

    def play(self) -> None:
        """Raises KeyboardInterrupt if it is stopped. The folder is up to date in any case."""
        for entry, config in self._due:
            self._display.start(entry)
            finished = Finished("interrupted", "stopped on request")
            try:
                finished = self._play(self._folder.path / entry.folder, config)
            except ProxfedError as error:
                finished = Finished("failed", str(error))
            finally:
                self._folder.note_end(entry, finished.reason if finished.status == "failed" else None)
            self._display.end(self._folder.run_of(entry))
            if self._stop_was_asked or finished.status == "interrupted":
                raise KeyboardInterrupt

    def _play(self, path: Path, config: Config) -> Finished:
        record, problem = Record(), _optimum_key(config)
        with RunFolder(path, config, "resume") as folder:
            resumable = read_resumable_run(path)
            job = resumed(self._jobs.make(config, resumable.checkpoints), record, resumable)
            job = replace(job, plan=replace(job.plan, optimum=self._optima.get(problem)))
            finished = execute(job, record, [folder, self._display], self._run_and_listen)
        # Once a client has left for good, the run has another optimum.
        if finished.optimum is not None and finished.optimum_cost and record.prepared and not record.prepared.departed:
            self._optima.setdefault(problem, (finished.optimum, finished.optimum_cost))
        return finished

    def _run_and_listen(self, job: Job, emit: Emit, interrupted: Callable[[], bool]) -> None:
        """A Ctrl-C during a run's last round does not change how that run ends, but it must stop the comparison."""
        try:
            self._backend(job, emit, interrupted)
        finally:
            self._stop_was_asked = interrupted()


def _optimum_key(config: Config) -> str:
    """Equal for runs whose clients have the same functions, so that finding x* would cost each the same."""
    data = config.data
    is_drawn = data.synthetic or isinstance(data.test, float) or not (data.sites or data.partition in _FIXED_PARTITIONS)
    return repr((config.seed if is_drawn else None, data, config.model))


def _task(config: Config, method: MethodSpec[Any]) -> dict[str, Any]:
    """The keys that say what is to be reached, as against how."""
    keys = {f"{section}.{key}": value for section in ("data", "model") for key, value in getattr(config, section)}
    stop = config.stop if method.exact and config.gradient_can_vanish else config.stop.without_a_vanishing_gradient()
    coupling = config.algorithm.given().get("coupling", "auto") if method.personal else None
    return keys | {"whether and how personal models are coupled": coupling, _TARGET: stop.targets()}


def _differences(tasks: list[dict[str, Any]]) -> tuple[str, ...]:
    return tuple(key for key in (tasks[0] if tasks else ()) if any(task[key] != tasks[0][key] for task in tasks))


def _common_target(tasks: list[dict[str, Any]]) -> str:
    targets = {" or ".join(f"{name} {goal:g}" for name, goal in task[_TARGET].items()) for task in tasks}
    return targets.pop() if len(targets) == 1 else ""


def _config_before(path: Path, earlier: Entry, entry: Entry, config: Config) -> Config | None:
    """That of the run in this folder, if it has begun. Raises InputError if it cannot count for the one asked for."""
    if not (path / "config.yaml").exists():
        return None

    def decisive(each: Config) -> dict[str, Any]:
        targets = {f"stop.{name}": value for name, value in each.stop if name not in _LIMITS}
        return each.problem_keys() | targets | {"monitor.every": each.monitor.every}

    before, remedy = load_config(path / "config.yaml"), "choose another --out, or start anew with --overwrite"
    then = decisive(before)
    for key, value in decisive(config).items():
        if value != then[key]:
            raise InputError(f"--out: {path} was run with {key} = {then[key]}, and now it is {value}; {remedy}")
    if earlier.data_digest != entry.data_digest:
        raise InputError(f"--out: the data's rows have changed since {path} was run; {remedy}")
    return before


def _is_due(status: str, before: Config | None, config: Config) -> bool:
    if status == "limit" and before:
        # A limit that was left out can mean another number than one that was typed.
        then, now = (
            each.stop.model_dump(include=set(_LIMITS), exclude_unset=True, exclude_none=True)
            for each in (before, config)
        )
        return then != now or before.stop.rounds != config.stop.rounds
    return status not in ("converged", "diverged")
