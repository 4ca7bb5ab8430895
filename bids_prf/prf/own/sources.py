"""Where a user's models come from: a .py file, an installed package, or a file beside ours."""

import pkgutil
import re
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from bids_prf.core.errors import MissingInputError, UsageError
from bids_prf.core.options import flag
from bids_prf.core.user_code import run_file
from bids_prf.prf import models
from bids_prf.prf.model import Model

ENTRY_POINTS = "bids_prf.models"


def as_name(text: str) -> str:
    """Spell a file's, a class's or an entry point's name as that of a model."""
    name = re.sub("[^a-z0-9]+", "-", text.lower()).strip("-")
    if not name:
        raise UsageError(f"The name of the model {text!r} goes into file names. Use Latin letters and digits.")
    return name


def added_modules() -> dict[str, str]:
    """Find the modules in the folder of models by name, without importing them."""
    found = (module.name for module in pkgutil.iter_modules(models.__path__) if not module.name.startswith("_"))
    return {name.replace("_", "-"): f"{models.__name__}.{name}" for name in found}


def installed() -> dict[str, EntryPoint]:
    """Find the models that installed packages offer by name, without importing them."""
    return {as_name(point.name): point for point in entry_points(group=ENTRY_POINTS)}


def require_model(found: Any, origin: str) -> type[Model]:
    """Return something if it is the class of a model."""
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise UsageError(f"{origin} is no model. Give a class, not an instance, derived from bids_prf.PrfModel.")
    return found


def _model_in(module: Any, origin: str) -> type[Model]:
    """Take a module's MODEL, or else the one model that it defines."""
    if hasattr(module, "MODEL"):
        return require_model(module.MODEL, f"MODEL in {origin}")
    classes = [item for item in vars(module).values() if isinstance(item, type) and issubclass(item, Model)]
    own = list(dict.fromkeys(item for item in classes if item.__module__ == module.__name__))
    if len(own) != 1:
        names = ", ".join(item.__name__ for item in own)
        fix = (
            f"Choose one of {names}, as in {origin}:{own[0].__name__}." if own else "Derive it from bids_prf.PrfModel."
        )
        raise UsageError(f"{origin} defines {len(own)} models, and must define one. {fix}")
    return own[0]


def from_file(path: Path, member: str | None) -> type[Model]:
    """Run a .py file, and return its model."""
    if not path.is_file():
        raise MissingInputError(f"{flag('--model', path)} does not exist. Check the path.")
    try:
        module = run_file(path)
    except Exception as error:
        raise UsageError(f"{flag('--model', path)} cannot be loaded: {type(error).__name__}: {error}") from error
    return (
        require_model(getattr(module, member, None), f"{member} in {path}") if member else _model_in(module, str(path))
    )


def from_package(point: EntryPoint) -> type[Model]:
    """Import the class, or the module, that an entry point names."""
    try:
        found = point.load()
    except Exception as error:
        raise UsageError(f"The model {point.name} ({point.value}) cannot be loaded: {error!r}") from error
    return require_model(found, point.value) if point.attr else _model_in(found, point.value)
