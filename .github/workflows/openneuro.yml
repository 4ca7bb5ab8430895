name: openneuro

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  fit:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        dataset: [ds003787, ds000113]
    env:
      DATASET: ${{ matrix.dataset }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install --constraint requirements.lock nibabel
      - uses: actions/cache@v5
        with:
          path: public/${{ matrix.dataset }}
          key: ${{ matrix.dataset }}-${{ hashFiles('tests/system/openneuro.py') }}
      - run: python -m tests.system.openneuro fetch "$DATASET" public
      - run: make image
      - name: Fit in the container
        run: >
          docker run --rm --network none --user "$(id -u):$(id -g)" --volume "$PWD/public:/data"
          bids-prf "/data/$DATASET" /data/out participant --stimulus /data/stimulus.toml
      - run: python -m tests.system.openneuro judge "$DATASET" public
      - uses: actions/upload-artifact@v6
        if: always()
        with:
          name: report-${{ matrix.dataset }}
          path: public/out/*.html
