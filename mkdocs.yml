site_name: bids-prf
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Quick start: index.md
  - Tutorials:
      - tutorials/loose-files.md
      - tutorials/raw-runs.md
      - tutorials/study.md
      - tutorials/main-experiment.md
      - tutorials/own-model.md
  - Plan:
      - planning.md
      - simulator.md
  - Bring your data:
      - inputs.md
      - loose-files.md
      - raw-runs.md
      - stimulus.md
      - logs.md
      - gaze.md
      - other-tools.md
  - Fit:
      - prf.md
      - multi.md
      - glm.md
      - phase.md
      - tuning.md
      - spatiotemporal.md
      - microprobe.md
      - encoding.md
      - connective.md
      - adding-a-model.md
  - Check:
      - verdict.md
      - reports.md
      - areas.md
  - Answer a question:
      - group.md
      - effects.md
      - visual-field.md
      - patients.md
      - papers.md
  - Public datasets:
      - recipes/ds003787.md
      - recipes/ds004698.md
      - recipes/ds000113.md
      - recipes/ds002685.md
      - recipes/ds006642.md
      - recipes/hcp.md
  - Look up:
      - options.md
      - outputs.md
      - coordinates.md
      - surfaces.md
      - api.md
      - running.md
      - limits.md
      - validation.md
      - speed.md
      - architecture.md
