"""Maps of the visual field on the brain, from BIDS datasets or from arrays.

The names in `__all__` are the public API. Everything else may change between releases. They are listed in
`__init__.pyi`, where editors and mypy see them, and imported on first use, so that the command line starts quickly.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = ["__version__", *__all__]
