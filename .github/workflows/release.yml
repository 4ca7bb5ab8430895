name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  tests:
    uses: ./.github/workflows/tests.yml

  release:
    needs: tests
    runs-on: ubuntu-latest
    timeout-minutes: 30
    permissions:
      contents: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
      - run: make image
      - run: tests/system/container.sh
      - name: Check that the tag is the version
        run: test "$(docker run --rm bids-prf --version)" = "bids-prf ${GITHUB_REF_NAME#v}"
      - name: Publish the wheel, the image and the descriptor
        run: |
          pipx run build
          docker save bids-prf | gzip > dist/bids-prf-image.tar.gz
          docker run --rm bids-prf --bids-exec-spec > dist/bids-prf.json
          gh release create "$GITHUB_REF_NAME" dist/* --generate-notes
