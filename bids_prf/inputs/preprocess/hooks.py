"""The user's own preprocessing steps: a Python function, a nipype interface or a program."""

import importlib
import inspect
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_prf.core.errors import BidsPrfError, DataError, UsageError
from bids_prf.core.options import flag
from bids_prf.core.user_code import module_paths, refuse_code_in, run_file
from bids_prf.inputs.preprocess.plan import RunPlan
from bids_prf.inputs.preprocess.steps import Step
from bids_prf.io.images import read_header


def load_hook(step: Step) -> Any:
    """Import the function or interface of a Python hook. Its module is an importable name or a .py file."""
    module, _, name = step.target.rpartition(":")
    try:
        loaded = run_file(Path(module)) if module.endswith(".py") else importlib.import_module(module)
        return getattr(loaded, name)
    except Exception as error:
        raise UsageError(
            f"{flag('--preprocess', step)}: cannot load it ({error}). Write {step.name}:MODULE:NAME."
        ) from None


def _possible_paths(step: Step) -> list[str]:
    """List what may name a file of a hook: a command's words, or where its module lies. Nothing is imported."""
    if step.name == "run":
        try:
            name, *arguments = shlex.split(step.target)
        except ValueError as error:
            raise UsageError(f"{flag('--preprocess', step)}: {error}.") from None
        if (program := shutil.which(name)) is None:
            raise UsageError(
                f"{flag('--preprocess', step)}: there is no program {name}. Check its path and permissions."
            )
        return [program, *arguments]
    module = step.target.rpartition(":")[0]
    return [module] if module.endswith(".py") else list(map(str, module_paths(module)))


def hook_files(step: Step, datasets: Sequence[Path]) -> list[Path]:
    """List the files that hold a hook's code. None of them may lie in the dataset."""
    words = _possible_paths(step)
    paths = [Path(word).absolute() for word in words if word and Path(word).exists()]
    refuse_code_in(datasets, paths, f"{flag('--preprocess', step)}")
    if step.name != "run":
        hook = load_hook(step)
        if inspect.isfunction(hook):
            paths.append(Path(inspect.getfile(hook)))
    return [path for path in paths if path.is_file()]


def run_program(command: Sequence[str], folder: Path, what: str) -> None:
    """Run a command in a folder, without a shell. If it fails, the error quotes the end of its output."""
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL
    )
    if done.returncode:
        raise BidsPrfError(f"{what} ended with status {done.returncode}: {(done.stderr or done.stdout).strip()[-400:]}")


def _call_hook(step: Step, source: Path, target: Path) -> Path:
    if step.name == "run":
        words = shlex.split(step.target)
        if not any("{in}" in word for word in words):
            words += ["{in}", "{out}"]
        command = [word.replace("{in}", str(source)).replace("{out}", str(target)) for word in words]
        run_program(command, target.parent, f"{flag('--preprocess', step)}")
        return target
    if step.name == "python":
        returned = load_hook(step)(str(source), str(target))
        return Path(returned) if isinstance(returned, (str, Path)) else target
    interface = load_hook(step)(in_file=str(source))
    return Path(interface.run(cwd=str(target.parent)).outputs.out_file)


def run_hook(plan: RunPlan, step: Step, images: Sequence[Path], folder: Path) -> list[Path]:
    """Run a user's step on each of a run's images, and check what it wrote.

    The hook gets a copy, since it might write beside or over its input.
    """
    results = []
    for image, original, header in zip(images, plan.files.images, plan.headers, strict=True):
        name = original.name.partition(".")[0] + "." + image.name.partition(".")[2]
        for subfolder in ("in", "out"):
            (folder / subfolder).mkdir(exist_ok=True)
        shutil.copyfile(image, folder / "in" / name)
        try:
            result = folder / "out" / _call_hook(step, folder / "in" / name, folder / "out" / name)
        except BidsPrfError:
            raise
        except Exception as error:
            raise BidsPrfError(f"{flag('--preprocess', step)} failed on {original.name}: {error!r}") from error
        if not result.is_file():
            raise DataError(
                f"{flag('--preprocess', step)} wrote no file for {original.name}. It must write to its second argument."
            )
        after = read_header(result, header.part.hemi)
        if after.count != header.count or not after.part.matches(header.part):
            raise DataError(
                f"{flag('--preprocess', step)} turned {header.count} volumes of {header.part} into {after.count} of "
                f"{after.part}. A step must keep both; to drop volumes, use {flag('--dummy-scans')}."
            )
        results.append(result)
    return results
