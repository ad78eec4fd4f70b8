"""An external program as the objective."""

import math
import re
import shlex
import shutil
import tempfile
import threading
import warnings
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from valleys._arrays import Array
from valleys._checks import unknown
from valleys._managed import Managed, Params
from valleys.files.mentions import SCRIPT_SUFFIXES, files_named
from valleys.files.numbers import parse_number
from valleys.problem.dependencies import RequiredFile, SearchedFolder
from valleys.problem.naming import with_elements, with_lists
from valleys.problem.outcomes import Outcome
from valleys.programs.failures import admitted_failure
from valleys.programs.keeping import Keeper
from valleys.programs.logs import LogText
from valleys.programs.outputs import MissingOutputError, Output, outcome
from valleys.programs.processes import Processes, find_program
from valleys.programs.quantities import Reading, UnitKeeper, in_stated_unit
from valleys.programs.redaction import Redactor
from valleys.programs.templates import Templates, as_text

WORKDIR = "workdir"
_WORD = re.compile(r"""[^\s=<>|;&'"()]+""")
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")


class CommandError(RuntimeError):
    pass


@dataclass
class ProgramRun:
    """What one run of the program has given, or what has gone wrong."""

    command: list[str]
    numbers: dict[str, float] = field(default_factory=dict)  # the outputs that were found
    curves: dict[str, Array] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)  # the numbers, as printed
    stderr: list[str] = field(default_factory=list)  # its last lines
    outcome: Outcome | None = None
    trouble: str | None = None


class Command(Managed):
    """Runs an argument list, with no shell, in `folder`. The last line printed is the value.

    `{name}` stands for a variable, `{workdir}` for a private scratch folder, and `{{` for a brace.
    With `templates`, or `outputs` in files, it runs in that private folder.
    """

    def __init__(
        self,
        arguments: list[str],
        folder: Path,
        names: Iterable[str],
        timeout: float | None,
        templates: Templates | None = None,
        outputs: Sequence[Output] = (),
        keeper: Keeper | None = None,
    ) -> None:
        if not arguments or not all(isinstance(argument, str) for argument in arguments):
            raise ValueError(
                f'command={arguments!r} is not a list of text, like ["./run", "{{x}}"]'
            )
        if WORKDIR in (names := list(names)):
            raise ValueError(
                f"command has {{{WORKDIR}}} for its scratch folder; rename the variable"
            )
        for match in _PLACEHOLDER.finditer(" ".join(arguments)):
            if match[1] is not None and match[1] not in (*names, WORKDIR):
                cause = unknown("placeholder", match[1], [*names, WORKDIR])
                raise ValueError(f"command has an {cause}. Write {{{{ and }}}} for plain braces")
        self._folder = folder.resolve()
        self._timeout = timeout
        self.templates = templates
        self.outputs = outputs
        self.keeper = keeper
        self._private = templates is not None or any(output.file for output in outputs)
        program = arguments[0]
        has_folder = Path(program).name != program
        found = find_program(self._folder / program if has_folder else program)
        self._program = found and str(Path(found).absolute())
        if has_folder and templates and Path(program) in templates.sources:
            self._program = program  # the filled copy
        if self._program is None:
            raise ValueError(
                f"command starts with {program!r}, which is not an executable program; a path"
                f" such as ./{Path(program).name} is taken from {self._folder}"
            )
        self._check_use(arguments, names)
        self.units = UnitKeeper()
        self._arguments = arguments
        own_files = [*files_named(arguments, [self._folder]), Path(program)]
        own_files += templates.sources if templates else []
        own_files += [Path(output.file) for output in outputs if output.file]
        self._redact = Redactor(arguments[1:], own_files)

        self._processes = Processes()
        self._lock = threading.Lock()

    @property
    def label(self) -> str:
        """As journals up to version 3 have it. It holds the arguments, and is never stored."""
        label = shlex.join(self._arguments)
        if self.templates:
            label += f" on decks {self.templates.digest()}"
        if judged := [output for output in self.outputs if not output.record]:
            label += f" with outputs {zlib.crc32(ascii(judged).encode()):08x}"
        for output in self.outputs:
            if output.data:
                label += f" along {output.columns[0]}"
        return label

    @property
    def follows_judgements(self) -> bool:
        return self.keeper is not None and self.keeper.policy == "best"

    def on_judged(self, judged: Sequence[Params], contenders: Sequence[Params]) -> None:
        assert self.keeper is not None
        self.keeper.review(judged, contenders)

    def _dependencies(self) -> list[Any]:
        words = [word for argument in self._arguments for word in _WORD.findall(argument)]
        required = [self._folder / str(self._program)]
        required += self.templates.sources.values() if self.templates else []
        required += [output.data.path for output in self.outputs if output.data]
        return [
            self._arguments,
            [output for output in self.outputs if not output.record],
            [RequiredFile(path) for path in required if path.is_file()],
            words,
            SearchedFolder(self._folder),
        ]

    def _check_use(self, arguments: list[str], names: list[str]) -> None:
        used = {match[1] for match in _PLACEHOLDER.finditer(" ".join(arguments))}
        used |= self.templates.used if self.templates else set()
        # An array is used by its own name, or by the names of all its elements.
        arrays = {name.partition("[")[0] for name in names if "[" in name}
        singles = [name for name in names if name not in arrays]
        if idle := [name for name in singles if used.isdisjoint((name, name.partition("[")[0]))]:
            raise ValueError(
                f"no template or argument uses {', '.join(idle)}; write {{{idle[0]}}} where its"
                " value belongs, or remove the variable"
            )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what cannot travel to a cluster's workers, which must see the same files."""
        return {
            name: part for name, part in vars(self).items() if name not in ("_processes", "_lock")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _processes=Processes(), _lock=threading.Lock())

    def __call__(self, /, **values: Any) -> float | Outcome:
        found = self._sound(values).outcome
        assert found is not None
        return found if self.outputs else float(found.value)

    def curves(self, /, **values: Any) -> dict[str, Array]:
        return self._sound(values).curves

    def _sound(self, values: Mapping[str, Any]) -> ProgramRun:
        """Run the program, and raise if it has failed."""
        if (done := self.evaluate(values)).trouble is not None:
            # A journal stores the message, and not the note.
            error = CommandError(f"{Path(done.command[0]).name} {done.trouble}")
            error.add_note(f"the command was `{shlex.join(done.command)}`")
            raise error
        return done

    def evaluate(self, values: Mapping[str, Any]) -> ProgramRun:
        """Fill in the decks, run the program in a scratch folder, and read its outputs."""
        with (
            tempfile.TemporaryDirectory(prefix="valleys-", ignore_cleanup_errors=True) as workdir,
            tempfile.TemporaryFile() as stdout,
            tempfile.TemporaryFile() as stderr,
        ):
            values = with_lists(values)
            filling = with_elements(values)
            done = ProgramRun(self._command_line(filling | {WORKDIR: workdir}))
            folder = Path(workdir)
            if self.templates:
                self.templates.write(folder, filling)
            place = folder if self._private else self._folder
            command = [str(place / str(self._program)), *done.command[1:]]
            done.trouble = self._processes.run(command, place, stdout, stderr, self._timeout)
            done.stderr = LogText(stderr).shown_lines()
            if done.trouble is None:
                self._read(done, LogText(stdout), LogText(stderr), folder)
            elif self.outputs:  # solvers explain themselves in their logs
                done.trouble += LogText(stdout).ending("Its stdout")
            if done.trouble is not None:
                done.trouble += LogText(stderr).ending("Its stderr")
                done.trouble = self._redact(done.trouble)
            if self.keeper and not self._processes.closed:
                self._keep(self.keeper, done, folder, values, stdout=stdout, stderr=stderr)
            return done

    def _command_line(self, values: Mapping[str, Any]) -> list[str]:
        """Fill in the arguments. One that is only an array's placeholder becomes several."""
        words = {name: as_text(value) for name, value in values.items()}
        command: list[str] = []
        for argument in self._arguments:
            whole = _PLACEHOLDER.fullmatch(argument)
            if whole and isinstance(items := values.get(whole[1]), list):
                command += map(as_text, np.array(items, dtype=object).flat)
            else:
                command.append(self._argument(argument, words))
        return command

    def _argument(self, argument: str, words: Mapping[str, str]) -> str:
        """Fill in an argument's placeholders, or point it at a script beside the problem file."""
        script = Path(argument)
        copied = self.templates.sources if self.templates else ()
        left_behind = (
            self._private and script.suffix.lower() in SCRIPT_SUFFIXES and script not in copied
        )
        if left_behind and (self._folder / script).is_file():
            return str(self._folder / script)
        return _PLACEHOLDER.sub(lambda m: m[0][0] if m[1] is None else words[m[1]], argument)

    def _read(self, done: ProgramRun, stdout: LogText, stderr: LogText, folder: Path) -> None:
        """Read the outputs into `done`, or note why the run has failed."""
        if admission := admitted_failure(stderr) or admitted_failure(stdout):
            done.trouble = f"says that it has failed: `{admission}`"
            return
        if not self.outputs:
            last = stdout.last_line()
            value = parse_number(last)
            if value is None:
                done.trouble = f"ended with {last[:200]!r} on stdout, where a number belongs"
                return
            done.readings = {"value": Reading(value, line=last)}
            done.numbers = {"value": value}
            done.outcome = Outcome(value)
            return
        for output in self.outputs:
            try:
                found = output.read(stdout, stderr, folder)
            except MissingOutputError as missing:
                if done.trouble is None and not output.record:
                    done.trouble = str(missing)
                continue
            if isinstance(found, Reading):
                done.readings[output.name] = found
                done.numbers[output.name] = self._in_its_unit(output, found)
            else:
                done.curves[output.name] = found
        if done.trouble is None and not done.curves:
            done.outcome = outcome(self.outputs, done.numbers | self.units.records())

    def _in_its_unit(self, output: Output, reading: Reading) -> float:
        if output.unit is not None:
            return in_stated_unit(output.name, reading, output.unit)
        return self.units.convert(output.name, reading, output.is_constraint)

    def _keep(
        self,
        keeper: Keeper,
        done: ProgramRun,
        folder: Path,
        values: Mapping[str, Any],
        **logs: IO[bytes],
    ) -> None:
        """Offer the run's folder to the keeper, with its logs."""
        judged = (done.numbers.get(o.name, 0) for o in self.outputs if o.is_constraint)
        valued = done.outcome is None or math.isfinite(done.outcome.value)
        failed = done.trouble is not None or not valued or any(map(math.isnan, judged))
        note = {"variables": dict(values), "outputs": done.numbers, "error": done.trouble}
        try:
            with self._lock:
                if not (kept := keeper.offer(folder, failed, note)):
                    return
                for name, log in logs.items():
                    with (kept / f"valleys-{name}.txt").open("wb") as copy:
                        log.seek(0)
                        shutil.copyfileobj(log, copy)
        except OSError as error:  # the value is worth more than its folder
            warnings.warn(f"a folder could not be kept in {keeper.home}: {error}", stacklevel=1)
            return
        if done.trouble is not None:
            done.trouble += f"\nIts folder is kept as {kept}"

    def close(self) -> None:
        """End the programs that other threads are waiting for."""
        self._processes.close()

    def reopen(self) -> None:
        """Allow further evaluations once a run is over, of which no folder is kept."""
        self._processes = Processes()
        self.keeper = None
