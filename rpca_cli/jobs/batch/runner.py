"""A run of a batch finds the inputs, runs those that are due, and records the outcomes."""

import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import msgspec

from rpca_cli.errors import InputError, UsageError, explained
from rpca_cli.jobs.batch import ledger as ledgers
from rpca_cli.jobs.batch.discover import Discovery, Input, matches
from rpca_cli.jobs.batch.ledger import Ledger, tidy_leftovers
from rpca_cli.jobs.batch.row import Row
from rpca_cli.jobs.batch.sorting import Sorter, digest, settings_for
from rpca_cli.jobs.batch.task import run_input
from rpca_cli.jobs.dispatch.cluster import run_on_cluster
from rpca_cli.jobs.dispatch.local import run_locally
from rpca_cli.jobs.dispatch.worker import Answer
from rpca_cli.outputs.atomic.fsync import make_folder
from rpca_cli.outputs.atomic.locks import hold
from rpca_cli.outputs.formats.arrays import require_library
from rpca_cli.outputs.summary import read_summary
from rpca_cli.planning.job import Job
from rpca_cli.planning.methods import choose
from rpca_cli.settings.resolve import Settings
from rpca_cli.settings.text import counted
from rpca_cli.settings.validate import changed

Tell = Callable[[Literal["info", "events", "warning", "error"], str], None]

_SAVE_SECONDS, _SHOW_SECONDS = 5, 60


@dataclass(frozen=True)
class Batch:
    root: Path
    out: Path
    settings: Settings
    command: Literal["decompose", "lcurve"] = "decompose"
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    min_age: float = 0.0
    force: bool = False
    retry_failed: bool = False
    strict: bool = False
    jobs: int = 1
    timeout: float | None = None


@dataclass
class Tally:
    """A tally has a row for every input, and counts the jobs that this run itself did."""

    rows: dict[str, Row] = field(default_factory=dict)
    done: int = 0
    failed: int = 0


def survey(batch: Batch) -> Tally:
    """Return the tally of a dry run, in which due inputs are "pending". Nothing is written."""
    return _Run(_checked(batch), lambda *_: None).tally


def run_batch(batch: Batch, tell: Tell) -> Tally | None:
    """Run the inputs that are due. Return None at once if another run has locked OUT."""
    batch = _checked(batch)
    with explained(batch.out):
        make_folder(batch.out / ledgers.FOLDER)
        if not (lock := hold(batch.out / ledgers.FOLDER)):
            return None
        with lock:
            tidy_leftovers(batch.out, batch.root)
            return _Run(batch, tell).execute()


def _checked(batch: Batch) -> Batch:
    if not batch.root.is_dir():
        raise InputError(f"{batch.root} is not a folder; for one file, use `rpca decompose`")
    root, out = batch.root.resolve(), batch.out.resolve()
    if root == out:
        raise UsageError(
            f"results would mix with the inputs; give -o a folder such as {out / 'results'}"
        )
    if read_summary(out):
        raise UsageError(f"{out} is itself a result; give -o a new folder")
    if not batch.settings.run.scheduler:  # A cluster's workers have libraries of their own.
        require_library(batch.settings.output.format)
    return replace(batch, root=root, out=out)


class _Run:
    def __init__(self, batch: Batch, tell: Tell) -> None:
        self.batch, self.tell = batch, tell
        self.ledger, self.tally = Ledger.load(batch.out), Tally()
        self.settings_key = _settings_key(batch)
        given = batch.settings.input
        ignored = {Path(given.missing)} if given.missing else set()
        ignored.update(batch.settings.events.pictures)
        if not batch.root.is_relative_to(batch.out):
            ignored.add(batch.out)
        sorter = Sorter(batch.include, given.variable is not None, self.ledger.folders)
        found = list(Discovery(batch.root, ignored, given.glob, sorter).inputs())
        self.ledger.folders = sorter.learnt
        for name in self.ledger.failures.keys() - {one.name for one in found}:
            del self.ledger.failures[name]

        self.due: list[Input] = []
        for one in found:
            wanted = not batch.include or matches(one.name, batch.include)
            earlier = self._earlier(one)
            if wanted and not matches(one.name, batch.exclude) and not earlier:
                self.due.append(one)
                earlier = Row(one.name, "pending")
            if earlier:
                self.tally.rows[one.name] = earlier

    def execute(self) -> Tally:
        inputs = []
        for one in self.due:
            if one.problem:
                self._record(one, Answer(message=one.problem))
            else:
                inputs.append(one)
        saved = shown = time.monotonic()
        try:
            if inputs:
                with closing(self._answers(list(map(self._job, inputs)))) as answers:
                    for position, answer in answers:
                        self._record(inputs[position], answer)
                        if answer.permanent or time.monotonic() - saved > _SAVE_SECONDS:
                            self._save_if_possible()
                            saved = time.monotonic()
                        if time.monotonic() - shown > _SHOW_SECONDS:
                            with suppress(OSError):
                                self._show()
                            shown = time.monotonic()
        finally:
            if self.tally.done < len(inputs):
                tidy_leftovers(self.batch.out, self.batch.root)
            self.ledger.save(list(self.tally.rows.values()))
            try:
                self._show()
            except OSError as error:
                if not self.tally.failed:  # Failed jobs have already reported the full disk.
                    raise
                self.tell("info", f"could not renew index.html: {error.strerror}")
        return self.tally

    def _show(self) -> None:
        self.ledger.show(self.batch.root.name, list(self.tally.rows.values()))

    def _save_if_possible(self) -> None:
        """Save the ledger, ignoring a full disk so that jobs go on. The last save reports it."""
        with suppress(OSError):
            self.ledger.save(list(self.tally.rows.values()))

    def _earlier(self, one: Input) -> Row | None:
        """Return the input's row if it is up to date, known to fail or too fresh; else None."""
        batch = self.batch
        if not batch.force:
            summary = read_summary(batch.out / one.result)
            if summary and summary.get("batch") == self._stamp(one):
                return _done(one, summary)
            failure = self.ledger.failures.get(one.name, {})
            if failure.get("key") == self._failure_key(one) and not batch.retry_failed:
                return Row(one.name, "failed", message=failure["message"])
        if batch.min_age and abs(time.time() - one.modified) < batch.min_age:
            return Row(one.name, "waiting", message="younger than --min-age")
        return None

    def _stamp(self, one: Input) -> dict[str, str]:
        return {"input": one.signature, "settings": self.settings_key}

    def _failure_key(self, one: Input) -> str:
        return digest((one.signature, self.settings_key, self.batch.strict))

    def _job(self, one: Input) -> Job:
        batch = self.batch
        given = settings_for(one.path, one.is_folder, batch.settings.input)
        run = msgspec.structs.replace(batch.settings.run, scheduler=None)  # It is there already.
        return Job(
            one.path,
            batch.out / one.result,
            replace(batch.settings, input=given, run=run),
            batch.command,
            force=batch.force,
            strict=batch.strict,
            extra={"batch": self._stamp(one)},
        )

    def _answers(self, jobs: list[Job]) -> Generator[tuple[int, Answer], None, None]:
        batch = self.batch
        if address := batch.settings.run.scheduler:
            return run_on_cluster(run_input, jobs, address, batch.timeout)
        return run_locally(run_input, jobs, batch.jobs, batch.timeout)

    def _record(self, one: Input, answer: Answer) -> None:
        self.ledger.failures.pop(one.name, None)
        if answer.was_redone:
            self.tell("warning", f"{one.name}: its worker died, and another ran it again")
        if answer.summary:
            row = self.tally.rows[one.name] = _done(one, answer.summary)
            self.tally.done += 1
            for warning in answer.summary["warnings"]:
                self.tell("warning", f"{one.name}: {warning}")
            self.tell("info", f"done {one.name}: {row.frames} frames, {row.seconds:.1f} s")
            if row.events:
                found = counted(row.events, "event")
                self.tell("events", f"{one.name}: {found}, in {self.batch.out / one.result}")
            return
        self.tally.rows[one.name] = Row(one.name, "failed", message=answer.message)
        self.tally.failed += 1
        self.tell("error", answer.message)
        if answer.permanent:
            self.ledger.failures[one.name] = {
                "key": self._failure_key(one),
                "message": answer.message,
            }


def _done(one: Input, summary: dict[str, Any]) -> Row:
    figures = summary["frames"], summary["rank"], summary["seconds"]["total"]
    return Row(
        one.name,
        "done",
        *figures,
        "; ".join(summary["warnings"]),
        one.result,
        *map(summary.get, ("events", "first_event", "last_event")),
    )


# The presets gained these settings after 0.2.0. Results made without them are still up to date.
_PRESET_ADDITIONS: dict[str, list[tuple[str, Any]]] = {
    "microscopy": [("mask", "changes"), ("transients", True)],
    "arena": [("still_after", "0")],
    "pcp": [("standardize", "off")],
}


def _settings_key(batch: Batch) -> str:
    """Return a hash of everything that could change a result. Defaults are left out, so that
    a later release with more options still finds its predecessor's results up to date."""
    settings = batch.settings
    options = settings.options
    if settings.method and options:
        options = changed(choose(settings.method, options, "frames")[1])
        if settings.method == "ialm" and options.get("tol") == 1e-4:  # the default up to 0.2.0
            del options["tol"]
    run = msgspec.structs.replace(settings.run, threads=None, memory=None, scheduler=None)
    later = _PRESET_ADDITIONS.get(settings.preset or "", [])

    def given(group: Any) -> dict[str, Any]:
        return {key: value for key, value in changed(group).items() if (key, value) not in later}

    groups: tuple[dict[str, Any], ...] = (
        options,
        changed(settings.input),
        changed(settings.output),
        given(run),
        *filter(None, map(given, (settings.events, settings.masks))),
    )
    files = []
    named = settings.input.missing, options.get("init"), options.get("background")
    for name in filter(None, (*named, *settings.events.pictures)):
        path = Path(name) / "model.npz" if Path(name).is_dir() else Path(name)
        if not path.is_file():
            raise UsageError(f"{path}: no such file")
        files.append((path.stat().st_size, path.stat().st_mtime_ns))
    return digest((batch.command, settings.method, [sorted(one.items()) for one in groups], files))
