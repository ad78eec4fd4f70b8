"""A run from its opening to its result: the seed, the journal, the known points and the answer."""

import contextlib
import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from valleys.engine.gate import Gate
from valleys.engine.ledger import Standing
from valleys.engine.replay import replay
from valleys.engine.settings import Settings, draw_seed
from valleys.engine.verification import Probe, verify
from valleys.journal.digest import Inputs
from valleys.journal.writer import Journal
from valleys.problem.gradients import Gradients
from valleys.problem.judge import Judged
from valleys.problem.linear import linear_rules
from valleys.problem.records import Record, mean_of
from valleys.results.result import Result, Stop
from valleys.results.summary import Findings, summarise
from valleys.search.answer import Answer
from valleys.search.run import Run

# Is told of the records that have just been judged, and of those that may yet be the answer.
Watcher = Callable[[Sequence[Record], Sequence[Record]], None]


@dataclass(frozen=True)
class Subject:
    """What a session needs to know of the objective. With ask and tell, it knows nothing."""

    inputs: object = None  # all that the values depend on
    probe: Probe | None = None
    label: str | None = None  # as journals up to version 3 have it
    watcher: Watcher | None = None


class Session:
    def __init__(
        self,
        settings: Settings,
        subject: Subject,
        journal: str | os.PathLike[str] | None = None,
        workers: int = 1,
    ) -> None:
        self._settings = settings
        self._watcher = subject.watcher
        self._inputs: Inputs | None = None
        self._has_evaluated = False
        self._journal = None if journal is None else Journal(journal)
        try:
            self._open(workers, subject)
        except BaseException:
            if self._journal:
                self._journal.close()
            raise

    def _begin_journal(self, journal: Journal, width: int, subject: Subject) -> list[int | None]:
        """Check that the journal is of this problem. Returns every budget it has been given."""
        settings = self._settings
        identity = {**settings.identity(), "seed": self.seed, "batch_size": width}
        journal.check(identity, subject.label)
        if not journal.keeps_digests:
            return journal.begin(identity, settings.budget)
        self._inputs = Inputs([subject.inputs, settings.constraints])
        is_unchanged = journal.digest is not None and self._inputs.match(journal.digest)
        if not is_unchanged:
            verify(journal, subject.probe, settings.constraints, settings.sign, settings.noisy)
            self._has_evaluated = True
        budgets = journal.begin(identity, settings.budget)
        if not is_unchanged:
            journal.note_digest(self._inputs.digest)
        return budgets

    def note_first_evaluations(self) -> None:
        """They show which of the files that the objective mentions are its outputs."""
        if self._journal and self._inputs:
            self._inputs.drop_outputs()
            self._journal.note_digest(self._inputs.digest)
            self._has_evaluated = True

    def _open(self, workers: int, subject: Subject) -> None:
        settings = self._settings
        space = self._settings.space
        journal = self._journal
        header = journal.header if journal else {}
        self.seed: int = header.get("seed", draw_seed()) if settings.seed is None else settings.seed
        width = settings.batch_size or header.get("batch_size", workers)
        budgets = [settings.budget]
        if journal:
            budgets = self._begin_journal(journal, width, subject)
        run = Run(
            space.lattice,
            np.random.Generator(np.random.SFC64(self.seed)),
            batch_size=width,
            workers=width,
            asynchronous=settings.asynchronous,
            constrained=bool(settings.constraints),
            nonlinear_equalities=settings.constraints.have_nonlinear_equalities,
            linear=linear_rules(settings.constraints, space),
            tolerance=settings.tolerance,
        )
        if settings.has_gradient:
            run.gradients = Gradients(space, settings.constraints, settings.sign)
            run.likely = space.likely_box()
        self.gate = gate = Gate(settings, run, budgets)
        gate.on_judged = self._watcher and self._tell_the_watcher
        stored = journal.priors if journal else []
        fresh = _lacking_in(stored, settings.known)
        for record in stored + fresh:
            gate.absorb(record)
        gate.begin()
        if journal:
            replay(gate, journal.entries(settings.constraints.have_equalities))
            for record in fresh:
                journal.add(record, prior=True)
            journal.note_tolerance(gate.ledger.judge)
        gate.journal = journal
        gate.check_clock()

    def _tell_the_watcher(self, rows: Sequence[Record | None]) -> None:
        ledger = self.gate.ledger
        answer = self.gate.run.answer
        contenders = [record for _, record in ledger.unsettled]
        contenders += [ledger.standing.best.record] if ledger.standing.best else []
        contenders += answer.records[:1] if answer else []
        contenders += [self.gate.repeatability.first] if self.gate.repeatability.first else []
        assert self._watcher is not None
        self._watcher([record for record in rows if record], contenders)

    def _answer(self, standing: Standing) -> tuple[Judged | None, Answer | None]:
        """The best evaluation, unless the method's own answer holds against it."""
        best = standing.best
        ledger = self.gate.ledger
        answer = self.gate.repeatability.answer() or self.gate.run.answer
        if answer is None or best is None:
            return best, None
        own = ledger.judge.judged(mean_of(answer.records))
        level = standing.lowest + answer.slack
        holds = level == math.inf or (own.feasible and ledger.sign * own.record.value <= level)
        return (
            (own, answer) if holds and (own.feasible or answer.slack == math.inf) else (best, None)
        )

    def result(self, remark: str = "") -> Result:
        gate = self.gate
        standing = self.gate.standing()
        best, answer = self._answer(standing)
        ledger = gate.ledger
        labels = self._settings.constraints.labels
        assessment = (
            ledger.judge.assess(best and best.record, labels) if ledger.constrained else None
        )
        return summarise(
            gate.space,
            gate.run,
            Findings(
                best=best,
                answer=answer,
                assessment=assessment,
                sign=ledger.sign,
                nfev=standing.nfev,
                failures=standing.failures,
                history=ledger.history(standing),
                landscape=ledger.landscape,
                stop=gate.stop or Stop.RUNNING,
                seed=self.seed,
                noisy=self._settings.noisy,
                remeasured=gate.repeatability.answer() is not None,
                gap=self._settings.method.listed_gap(),
                runaways=gate.rounds.rescaling.runaways(best),
                first_error=gate.stopping.first_error,
                remark=remark,
            ),
        )

    def abort(self, error: BaseException) -> None:
        """End the run, and let the exception that ended it carry the result."""
        self.gate.stop = Stop.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Stop.ERROR
        self.close()
        with contextlib.suppress(AttributeError):  # a frozen exception takes no attributes
            error.result = self.result()  # type: ignore[attr-defined]

    def close(self) -> None:
        """Leave the answer in the journal, and release that."""
        journal = self._journal
        self._journal = None
        self.gate.journal = None
        if journal:
            # The records are safe without it, and a full disk must not cost the result.
            with contextlib.closing(journal), contextlib.suppress(OSError):
                best, answer = self._answer(self.gate.standing())
                journal.note_tolerance(self.gate.ledger.judge)
                if self._inputs and self._has_evaluated:
                    self._inputs.add_final_state()
                    journal.note_digest(self._inputs.digest)
                if best is not None:
                    journal.conclude(best.record, answer.error if answer else None)


def _lacking_in(stored: list[Record], known: list[Record]) -> list[Record]:
    """A repeated call brings the known points that its journal has already."""
    counts = Counter((r.x.tobytes(), repr(r.value)) for r in stored)
    lacking = []
    for record in known:
        counts[key := (record.x.tobytes(), repr(record.value))] -= 1
        lacking += [record] * (counts[key] < 0)
    return lacking
