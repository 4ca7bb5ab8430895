"""The paper's eight axes of symmetry."""

AXES = tuple(22.5 * step for step in range(8))  # in degrees, counter-clockwise from the horizontal meridian
AXIS_LABEL = "90° is the vertical meridian"
# The group level's name for the symmetry about each.
SYMMETRY_MEASURES = tuple("symmetry_vertical" if axis == 90 else f"symmetry_{axis:g}" for axis in AXES)
