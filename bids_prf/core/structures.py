"""The names of the regions that a CIFTI run brings with it: its subcortical structures."""

_PREFIX = "subcortical_"  # keeps them apart from an atlas's labels


def structure_region(cifti_name: str) -> str:
    """Name a structure's region: CIFTI_STRUCTURE_THALAMUS_LEFT lies in subcortical_thalamus."""
    name = cifti_name.removeprefix("CIFTI_STRUCTURE_").removesuffix("_LEFT").removesuffix("_RIGHT")
    return _PREFIX + name.lower()


def is_structure(region: object) -> bool:
    """Say whether a region is one of those."""
    return str(region).startswith(_PREFIX)


def plain_name(region: str) -> str:
    """Put a structure's name into words. Any other region keeps its name."""
    if not is_structure(region):
        return region
    words = region.removeprefix(_PREFIX).replace("_", " ")
    return "ventral diencephalon" if words == "diencephalon ventral" else words
