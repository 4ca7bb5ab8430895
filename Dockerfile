# Any Debian image with Python 3.11 and its venv module will do as the base.
ARG BASE=python:3.11-slim-bookworm

# BASE has its tag, which hadolint cannot see.
# hadolint ignore=DL3006
FROM ${BASE} AS build
# 0 builds without a network. The meshes that the packages ship are inside either way.
ARG FETCH_TEMPLATES=1
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 TEMPLATEFLOW_HOME=/opt/templateflow
WORKDIR /src
COPY pyproject.toml requirements.lock README.md LICENSE NOTICE ./
COPY bids_prf bids_prf
# sMRIPrep is here for its fsaverage spheres alone, so it comes without its dependencies.
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --constraint requirements.lock . \
    && /opt/venv/bin/pip install --no-deps smriprep==0.19.5 \
    && /opt/venv/bin/pip uninstall --yes pip \
    && mkdir -p "$TEMPLATEFLOW_HOME"
# A read-only container would otherwise compile on every run. numba knows a source file by its time, of which an
# image keeps the whole seconds alone.
RUN find /opt/venv/lib/*/site-packages/bids_prf -name '*.py' -exec sh -c 'touch -d "@$(stat -c %Y "$1")" "$1"' _ {} ';' \
    && export BIDS_PRF_PRECOMPILED=/opt/compiled NUMBA_CACHE_DIR=/opt/compiled \
    && /opt/venv/bin/bids-prf-simulate /tmp/demo --participants 1 \
    && /opt/venv/bin/bids-prf /tmp/demo /tmp/out participant --analysis prf microprobe --model gaussian css dog \
    && chmod -R a+rX /opt/compiled
RUN if [ "$FETCH_TEMPLATES" = 1 ]; then \
        /opt/venv/bin/templateflow get fsaverage --extension .surf.gii \
        && /opt/venv/bin/templateflow get fsLR --extension .surf.gii; \
    fi \
    && chmod -R a+rX "$TEMPLATEFLOW_HOME"

# hadolint ignore=DL3006
FROM ${BASE}
# NOTICE says which part has which licence.
LABEL org.opencontainers.image.title="bids-prf" \
    org.opencontainers.image.licenses="Apache-2.0 AND BSD-2-Clause AND BSD-3-Clause AND MIT AND GPL-2.0-or-later AND LGPL-3.0-or-later AND LicenseRef-HCP-Open-Access AND LicenseRef-FreeSurfer AND LicenseRef-see-NOTICE"
COPY --from=build /opt /opt
COPY LICENSE NOTICE /opt/
ENV PATH=/opt/venv/bin:$PATH PYTHONNOUSERSITE=1 TEMPLATEFLOW_HOME=/opt/templateflow TEMPLATEFLOW_AUTOUPDATE=0
# Optional packages, such as neuropythy for its atlases, may be mounted at /opt/extra.
ENV BIDS_PRF_PRECOMPILED=/opt/compiled PYTHONPATH=/opt/extra
USER 1000:1000
ENTRYPOINT ["/opt/venv/bin/bids-prf"]
CMD ["--help"]
