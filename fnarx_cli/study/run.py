"""Fitting and scoring the variations of a study that are not yet done."""

import functools
import hashlib
import json
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from fnarx_cli.batch.shards import Shard
from fnarx_cli.config.data import Source
from fnarx_cli.data.design import Design
from fnarx_cli.data.read import read_design
from fnarx_cli.data.training import digest
from fnarx_cli.errors import FnarxError, InputError
from fnarx_cli.executor import Executor, Threads
from fnarx_cli.files import check_output, make_folder
from fnarx_cli.fitting.fit import fit
from fnarx_cli.model.file import load_model, save_model
from fnarx_cli.model.forecaster import Init
from fnarx_cli.model.model import Model
from fnarx_cli.model.record import Record, StudyRecord
from fnarx_cli.study.plan import Study, Variation
from fnarx_cli.study.results import Result
from fnarx_cli.study.scored_data import check_scored_data, in_study_keys
from fnarx_cli.validation.evaluation import evaluate

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    study: Study
    scored_on: Design
    results: Mapping[str, Result]  # by name. Under a shard, those that other shards have yet to do are absent

    @property
    def complete(self) -> bool:
        return len(self.results) == len(self.study.variations)

    @property
    def failures(self) -> dict[str, str]:
        return {name: result.failure for name, result in self.results.items() if result.failure}


@dataclass(frozen=True)
class _Job:
    variation: Variation
    folder: Path
    fit_key: str  # of the settings, the training data and the version
    key: str  # of these, the scored data and the start

    def file(self, ending: str) -> Path:
        return self.folder / f"{self.variation.stem}.{ending}"

    def result(self) -> Result | None:
        return Result.read(self.file("result.json"), self.key)

    def is_done(self) -> bool:
        return (result := self.result()) is not None and not result.failure and self.file("model.h5").exists()


def run_study(
    study: Study,
    *,
    shard: Shard | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Outcome:
    """Fit and score each variation, or a shard's share of them. One that fails is recorded, and tried again next time.

    On threads the variations take turns, each with all the threads. On a cluster each is one task.
    """
    data = study.base.data
    scored_on = read_design(data.validation or [], data.read, may_end_early=bool(data.collapse))
    jobs = list(_jobs(study, scored_on))
    make_folder(study.folder)
    inputs = {*study.files, *scored_on.files, *(file for job in jobs for file in _training_files(job.variation))}
    for path in (*(job.file(ending) for job in jobs for ending in ("model.h5", "result.json")), *summary_files(study)):
        check_output(path, inputs)
    assigned = [jobs[index] for index in shard.share(len(jobs))] if shard else jobs
    waiting = [job for job in assigned if not job.is_done()]
    if waiting:
        check_scored_data(study, scored_on)
    if len(waiting) < len(assigned):
        log.info("%d of %d variations are already done.", len(assigned) - len(waiting), len(assigned))
    task = functools.partial(_run, scored_on, study.init, study.warmup, executor.threads.jobs if executor else None)
    finished = map(task, waiting) if executor is None or isinstance(executor, Threads) else executor.map(task, waiting)
    for done, (job, result) in enumerate(zip(waiting, finished, strict=True), 1):
        result.write(job.file("result.json"))
        if progress:
            progress(done, len(waiting))
    return Outcome(study, scored_on, {job.variation.name: kept for job in jobs if (kept := job.result())})


def summary_files(study: Study) -> tuple[Path, Path]:
    """The table and the report."""
    return study.folder / "table.csv", study.folder / "report.html"


def _training_files(variation: Variation) -> list[Path]:
    try:
        return variation.config.data.files()
    except InputError:  # the variation's own fit reports it
        return []


def _jobs(study: Study, scored_on: Design) -> Iterator[_Job]:
    digests: dict[str, str] = {}

    def identity(source: Source | None) -> str:
        if repr(source) not in digests:
            try:
                digests[repr(source)] = _identity(
                    read_design(source or [], study.base.data.read, may_end_early=bool(study.base.data.collapse))
                )
            except InputError:
                if all(variation.config.data.train == source for variation in study.variations):
                    raise
                digests[repr(source)] = "unreadable"
        return digests[repr(source)]

    scoring = _identity(scored_on), study.init, study.warmup
    for variation in study.variations:
        config = variation.config
        if not config.data.train:
            raise InputError(f"{study.files[0]}: variation {variation.name} has no data.train. Name the training data.")
        # Under auto a key that is set stays set, so it differs from the same value left to its default.
        unused = {"output": True, "cluster": True, "data": {"train", "validation"}}
        settings = config.model_dump(mode="json", exclude=unused, exclude_unset=True)  # type: ignore[arg-type]
        fit_key = _hashed(settings, identity(config.data.train), version("fnarx-cli"))
        yield _Job(variation, study.folder.absolute(), fit_key, _hashed(fit_key, scoring))


def _identity(design: Design) -> str:
    return _hashed(digest(design), dict(design.units), list(design.ids or ()))


def _hashed(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _run(scored_on: Design, init: Init, warmup: int | None, threads: int | None, job: _Job) -> Result:
    try:
        model = _fitted(job, threads)
        log.info("Variation %s: scoring it on %s", job.variation.name, scored_on.source)
        start = time.perf_counter()
        try:
            evaluation = evaluate(model, scored_on, init=init, warmup=warmup, jobs=threads)
        except InputError as error:
            raise InputError(in_study_keys(str(error))) from None
        return Result.of(job.key, evaluation, Record.of(model).study.seconds, time.perf_counter() - start)
    except Exception as error:  # whatever one variation runs into must not cost the others
        cause = str(error) if isinstance(error, FnarxError) else f"{type(error).__name__}: {error}"
        log.warning("Variation %s failed: %s", job.variation.name, cause)
        return Result(key=job.key, failure=cause)


def _fitted(job: _Job, threads: int | None) -> Model:
    with suppress(InputError):  # there is no such model yet
        if Record.of(model := load_model(job.file("model.h5"))).study.key == job.fit_key:
            return model
    log.info("Variation %s: fitting it", job.variation.name)
    start = time.perf_counter()
    model = fit(job.variation.config, jobs=threads, checkpoint=job.file("checkpoint"))
    study = StudyRecord(key=job.fit_key, seconds=time.perf_counter() - start)
    model = replace(model, record={**model.record, "study": study.as_json()})
    save_model(model, job.file("model.h5"))
    return model
