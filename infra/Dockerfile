# From the repository's root:
#   docker build -f infra/Dockerfile --target cpu  -t iqa-factory:cpu  .
#   docker build -f infra/Dockerfile --target cuda -t iqa-factory:cuda .
FROM python:3.11-slim-bookworm AS base
# KubeRay's probes call wget; the Ray cluster launcher calls rsync and ssh.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client procps rsync wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray
ENV RAY_USAGE_STATS_ENABLED=0
WORKDIR /app
COPY . .

FROM base AS cpu
# On Linux, the default build of torch brings several gigabytes of CUDA libraries.
ARG TORCH_CPU_INDEX=https://download.pytorch.org/whl/cpu
RUN pip install --no-cache-dir --constraint constraints.txt --index-url "$TORCH_CPU_INDEX" --no-deps torch==2.13.0 \
    && pip install --no-cache-dir --constraint constraints.txt .
USER 1000

FROM base AS cuda
# The CUDA libraries come with torch; the NVIDIA container runtime supplies the driver.
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
RUN pip install --no-cache-dir --constraint constraints.txt .
USER 1000
