"""A run from its opening to its result: the seed, the journal, the known points and the answer."""

import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from valleys.engine.gate import Gate
from valleys.engine.ledger import Incumbent
from valleys.engine.options import draw_seed
from valleys.engine.replay import replay
from valleys.engine.setup import Setup
from valleys.engine.verification import Probe, verify
from valleys.journal.digest import Inputs
from valleys.journal.format import Entry, Evaluation, encode
from valleys.journal.writer import Journal
from valleys.problem.gradients import Gradients
from valleys.problem.judge import Judged
from valleys.problem.linear import linear_rules
from valleys.problem.naming import with_lists
from valleys.problem.objective import Objective, ResidualFunction
from valleys.problem.records import Record, mean_of
from valleys.results.result import Result, Stop
from valleys.results.summary import FinalState, summarise
from valleys.search.answer import Answer
from valleys.search.driving import update
from valleys.search.run import Run


class Session:
    def __init__(
        self,
        setup: Setup,
        objective: Objective | None = None,
        probe: Probe | None = None,
        workers: int = 1,
    ) -> None:
        """Open the journal, take in what is known, and replay up to the first new point.

        With ask and tell there is no `objective`. `probe` evaluates points outside the run.
        """
        self._setup = setup
        self._objective = objective
        self._probe = probe
        self._inputs: Inputs | None = None
        self._has_evaluated = False
        # The workers that run whole searches, and the journal's lines of each of their tasks.
        self.searches = 0
        self.task_lines: dict[int, list[bytes]] = defaultdict(list)
        self._journal = None if setup.options.journal is None else Journal(setup.options.journal)
        try:
            self._open(workers)
        except BaseException:
            if self._journal:
                self._journal.close()
            raise

    def _begin_journal(self, journal: Journal, width: int) -> list[int | None]:
        """Check that the journal is of this problem. Returns every budget it has been given."""
        setup = self._setup
        identity = {**setup.identity(), "seed": self.seed, "batch_size": width}
        journal.check(identity, self._objective.label if self._objective else None)
        if not journal.keeps_digests:
            return journal.begin(identity, setup.budget)
        self._inputs = Inputs([self._objective, setup.constraints])
        is_unchanged = journal.digest is not None and self._inputs.match(journal.digest)
        if not is_unchanged:
            verify(journal, self._probe, setup.constraints, setup.sign, setup.noisy)
            self._has_evaluated = True
        budgets = journal.begin(identity, setup.budget)
        if not is_unchanged:
            journal.note_digest(self._inputs.digest)
        return budgets

    def note_first_evaluations(self) -> None:
        """Drop from the digest the files that have turned out to be outputs."""
        if self._journal and self._inputs:
            self._inputs.drop_outputs()
            self._journal.note_digest(self._inputs.digest)
            self._has_evaluated = True

    def _open(self, workers: int) -> None:
        setup = self._setup
        journal = self._journal
        header = journal.header if journal else {}
        seed = setup.options.seed
        self.seed: int = header.get("seed", draw_seed()) if seed is None else seed
        width = setup.options.batch_size or header.get("batch_size", workers)
        budgets = self._begin_journal(journal, width) if journal else [setup.budget]
        self._width = int(width)
        self.gate = gate = Gate(setup, new_run(setup, self.seed, self._width), budgets)
        if self._objective and self._objective.follows_judgements:
            gate.on_judged = self._tell_the_objective
        stored = journal.priors if journal else []
        fresh = _lacking_in(stored, setup.known)
        for record in stored + fresh:
            gate.absorb(record)
        gate.begin()
        if journal:
            is_fit = self._objective is not None and isinstance(
                self._objective.fun, ResidualFunction
            )
            entries = journal.entries(setup.constraints.have_equalities)
            if journal.searches and self._can_resume_tasks(budgets):
                self.searches = journal.searches
                entries = self._without_tasks(entries)
            replay(gate, entries, is_fit)
            for record in fresh:
                journal.add(record, prior=True)
            journal.note_tolerance(gate.ledger.judge)
        gate.journal = journal
        gate.check_clock()

    def _can_resume_tasks(self, budgets: list[int | None]) -> bool:
        """Tell whether workers can replay their tasks. If not, the records count as known ones."""
        is_cut_short = budgets[-1] != self._setup.budget
        is_possible = self._objective is not None and not self._setup.needs_every_point()
        return is_possible and not is_cut_short

    def _without_tasks(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """Set the records of workers' tasks aside, and yield the other entries."""
        for entry in entries:
            if isinstance(entry, Evaluation) and entry.task is not None:
                self.task_lines[entry.task].append(encode(entry))
            else:
                yield entry

    @property
    def journal(self) -> Journal | None:
        return self._journal

    def _tell_the_objective(self, rows: Sequence[Record | None]) -> None:
        """Say which points have been judged, and which may yet be the answer."""
        gate = self.gate
        contenders = [record for _, record in gate.ledger.unsettled]
        if gate.ledger.incumbent.best:
            contenders.append(gate.ledger.incumbent.best.record)
        if gate.run.answer:
            contenders.extend(gate.run.answer.records[:1])
        if gate.repeatability.first:
            contenders.append(gate.repeatability.first)
        named = gate.space.naming.params
        assert self._objective is not None
        self._objective.on_judged(
            [with_lists(named(record.x)) for record in rows if record],
            [with_lists(named(record.x)) for record in contenders],
        )

    def _answer(self, incumbent: Incumbent) -> tuple[Judged | None, Answer | None]:
        """Return the best evaluation, unless the method's own answer holds against it."""
        ledger = self.gate.ledger
        answer = self.gate.repeatability.answer() or self.gate.run.answer
        if answer is None or incumbent.best is None:
            return incumbent.best, None
        own = ledger.judge.judged(mean_of(answer.records))
        level = incumbent.lowest + answer.slack
        is_low_enough = level == math.inf or ledger.sign * own.record.value <= level
        is_a_mean = answer.slack == math.inf  # which no single draw can outrank
        if is_a_mean or (own.feasible and is_low_enough):
            return own, answer
        return incumbent.best, None

    def result(self, remark: str = "") -> Result:
        """Return the result so far. `remark` is added to its message."""
        gate = self.gate
        incumbent = self.gate.incumbent()
        best, answer = self._answer(incumbent)
        ledger = gate.ledger
        labels = self._setup.constraints.labels
        is_a_mean = answer is not None and answer.error is not None
        assessment = (
            ledger.judge.assess(best and best.record, labels) if ledger.constrained else None
        )
        return summarise(
            gate.space,
            gate.run,
            FinalState(
                best=best,
                answer=answer,
                assessment=assessment,
                sign=ledger.sign,
                nfev=incumbent.nfev,
                failures=incumbent.failures,
                history=ledger.history(incumbent),
                landscape=ledger.landscape,
                stop=gate.stop or Stop.RUNNING,
                seed=self.seed,
                batch_size=f"{self.searches} searches" if self.searches else self._width,
                noisy=self._setup.noisy,
                remeasured=is_a_mean and not self._setup.noisy,
                gap=self._setup.method.listed_gap(),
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
                best, answer = self._answer(self.gate.incumbent())
                journal.note_tolerance(self.gate.ledger.judge)
                if self._inputs and self._has_evaluated:
                    self._inputs.add_final_state()
                    journal.note_digest(self._inputs.digest)
                if best is not None:
                    journal.conclude(best.record, answer.error if answer else None)


def new_run(setup: Setup, seed: int, width: int) -> Run:
    """Return what a search may know of the problem, before any evaluation."""
    run = Run(
        setup.space.lattice,
        np.random.Generator(np.random.SFC64(seed)),
        batch_size=width,
        workers=width,
        asynchronous=setup.options.asynchronous,
        constrained=bool(setup.constraints),
        nonlinear_equalities=setup.constraints.have_nonlinear_equalities,
        linear=linear_rules(setup.constraints, setup.space),
        tolerance=setup.options.tolerance,
        ftol=setup.options.ftol or 0.0,
    )
    if setup.has_gradient:
        update(run, gradients=Gradients(setup.space, setup.constraints, setup.sign))
    if setup.starts_near:
        update(run, likely=setup.space.likely_box())
    return run


def _lacking_in(stored: list[Record], known: list[Record]) -> list[Record]:
    """Return the known points that the journal lacks. A repeated call brings them all again."""
    unmatched = Counter((record.x.tobytes(), repr(record.value)) for record in stored)
    lacking = []
    for record in known:
        key = record.x.tobytes(), repr(record.value)
        if unmatched[key]:
            unmatched[key] -= 1
        else:
            lacking.append(record)
    return lacking
