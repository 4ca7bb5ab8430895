"""A graph of steps, each a call of a function with named arguments.

A step gets the graph's plan, a folder of its own, and its arguments. What it returns is saved in that folder. An
argument may be another step's `Output`, or a list of them, and that is what puts the steps in order.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Concatenate, Generic, Literal, ParamSpec, TypeVar, cast

from bids_prf.core.errors import BidsPrfError
from bids_prf.io.work_files import load_value

Plan = TypeVar("Plan")
Value = TypeVar("Value", covariant=True)
Returned = TypeVar("Returned")
Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
StepEvent = Literal["started", "ended"] | BidsPrfError

WORKER_MB = 300  # what a worker takes before it holds any data


@dataclass(frozen=True)
class Output(Generic[Value]):
    """The place where a step leaves what it returns."""

    folder: Path
    kept: Mapping[str, Any] | None = field(default=None, compare=False)  # by step, if the graph keeps them in memory

    def load(self) -> Value:
        """Load what the step returned. Its large arrays may be memory-mapped, so they are only to be read."""
        return cast(Value, load_value(self.folder) if self.kept is None else self.kept[self.folder.name])


@dataclass(frozen=True)
class Task:
    """One step of a graph."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    mem_mb: float

    @property
    def needs(self) -> list[str]:
        """The names of the steps that must end before this one."""
        return list(dict.fromkeys(output.folder.name for output in _outputs_in(self.arguments)))

    @property
    def weight(self) -> int:
        """Its part of the progress bar."""
        return getattr(self.function, "weight", 1)

    @property
    def words(self) -> str:
        """What it does, for the log."""
        run = {"run": self.arguments["run"] + 1} if "run" in self.arguments else {}
        return str(getattr(self.function, "words", "working").format_map({**self.arguments, **run}))


def doing(words: str, weight: int = 1) -> Callable[[Function], Function]:
    """Say what a step's function does, and about how long it takes beside the quickest.

    The words may name its arguments; `{run}` counts from 1.
    """

    def described(function: Function) -> Function:
        vars(function).update(words=words, weight=weight)
        return function

    return described


def _outputs_in(value: Any) -> Iterator[Output[Any]]:
    if isinstance(value, Output):
        yield value
    elif isinstance(value, Mapping):
        yield from _outputs_in(list(value.values()))
    elif isinstance(value, (list, tuple)):
        for item in value:
            yield from _outputs_in(item)


class Graph(Generic[Plan]):
    """Steps that share one plan and one work folder. `label` names the graph in the log."""

    def __init__(self, folder: Path, plan: Plan, label: str, in_memory: bool = False) -> None:
        self.folder = folder
        self.plan = plan
        self.label = label
        self.tasks: dict[str, Task] = {}
        self.kept: dict[str, Any] | None = {} if in_memory else None

    def step(
        self, name: str, function: Callable[Concatenate[Any, Path, Arguments], Returned], mem_mb: float = WORKER_MB
    ) -> Callable[Arguments, Output[Returned]]:
        """Add a step, as in `graph.step("hrf", fit_hrf)(checked=checked)`. A name that is there already is reused."""

        def add(*positional: Arguments.args, **arguments: Arguments.kwargs) -> Output[Returned]:
            if positional:
                raise TypeError(f"The arguments of the step {name} must be named")
            self.tasks.setdefault(name, Task(function, arguments, mem_mb))
            return Output(self.folder / name, self.kept)

        return add
