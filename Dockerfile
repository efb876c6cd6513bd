# One image for the daemon, the Dagster UI, the runs and the review pages. See docs/deployment.md.
FROM python:3.11-slim

# PyPI's torch brings gigabytes of CUDA libraries. To leave them out, name an index of CPU builds here.
ARG TORCH_INDEX_URL=""
# Kernels are compiled for this processor. One such as `x86-64-v3` is faster, if all your nodes have it.
ARG CPU=generic
ENV NUMBA_CPU_NAME=$CPU

WORKDIR /opt/source
COPY pyproject.toml README.md requirements.lock ./
COPY ihc_dagster ihc_dagster
WORKDIR /opt/ihc
RUN pip install --no-cache-dir --constraint /opt/source/requirements.lock \
        ${TORCH_INDEX_URL:+--extra-index-url "$TORCH_INDEX_URL"} "/opt/source[s3,dask]" \
    && python -m ihc_dagster.precompile

COPY ihc_dagster/workspace.yaml deploy/entrypoint ./
COPY deploy/datasets datasets
ENV IHC_CONFIGS=/opt/ihc/datasets \
    IHC_EMBEDDED=no \
    NUMBA_CACHE_LOCATOR_CLASSES=ihc_dagster.settings.kernel_cache.ReadOnlyLocator
RUN useradd --uid 1000 --no-create-home --home-dir /tmp ihc
USER 1000
ENTRYPOINT ["/opt/ihc/entrypoint"]
CMD ["dagster-daemon", "run", "-w", "workspace.yaml"]
