# One image for every role: the service, the portal, Dask, Prefect, the STAC API and STAC Browser.
#   docker build -f docker/Dockerfile -t burnsev .
# BASE is any Debian or Ubuntu whose python3 is 3.11 or later.
ARG BASE=debian:bookworm-slim

# Debian drops a package's version when it fixes it, so pins would only break the build.
# hadolint global ignore=DL3008

FROM ${BASE} AS browser
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates nodejs npm \
    && rm -rf /var/lib/apt/lists/*
COPY docker/build-browser.sh /build-browser.sh
RUN /build-browser.sh /opt/stac-browser

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY burnsev burnsev
RUN python3 -m venv /opt/burnsev \
    && /opt/burnsev/bin/pip install --no-cache-dir --constraint requirements.lock '.[service,portal,kubernetes,stac-api]'
COPY docker/start.sh /opt/burnsev/
# The demo compiles the kernels of the default method.
RUN NUMBA_CACHE_DIR=/opt/burnsev/kernels /opt/burnsev/start.sh /opt/burnsev/bin/burnsev demo \
    && chmod -R a+rX /opt/burnsev/kernels

FROM ${BASE}
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libexpat1 python3 tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-log-init --no-create-home --home-dir /tmp burnsev
COPY --from=python /opt/burnsev /opt/burnsev
COPY --from=browser /opt/stac-browser /opt/stac-browser
# Only /tmp need be writable.
ENV PATH=/opt/burnsev/bin:${PATH} \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/numba \
    PREFECT_HOME=/tmp/prefect \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1 \
    PYTHONUNBUFFERED=1
WORKDIR /tmp
USER 10001:10001
# tini passes signals on, and reaps what flow runs leave behind.
ENTRYPOINT ["tini", "--", "/opt/burnsev/start.sh"]
CMD ["burnsev", "--help"]
