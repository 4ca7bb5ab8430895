"""From a run's image files to series that are ready to fit."""
