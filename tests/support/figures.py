"""Pages without the rendering of their figures, for tests that read only their words."""

from unittest import mock

_BLANK = b'<svg xmlns="http://www.w3.org/2000/svg" width="400" height="300"/>'


def blank_figures():
    """Within the block, figures are still made, but a page gets a blank for each."""
    return mock.patch("matplotlib.figure.Figure.savefig", lambda _, file, **__: file.write(_BLANK))
