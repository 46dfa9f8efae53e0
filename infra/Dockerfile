# From the repository's root:
#   docker build -f infra/Dockerfile --target cpu  -t iqa-factory:cpu  .
#   docker build -f infra/Dockerfile --target cuda -t iqa-factory:cuda .
FROM python:3.11-slim-bookworm AS base
# KubeRay's probes call wget; the Ray cluster launcher calls rsync and ssh. It mounts its token in
# ~/.ray, which Docker would otherwise create for root.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client procps rsync wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray \
    && install --directory --owner ray /home/ray/.ray
ENV RAY_USAGE_STATS_ENABLED=0
# All of a node's actors ask for its role's credentials at once, and botocore would try only once.
ENV AWS_METADATA_SERVICE_NUM_ATTEMPTS=5 AWS_METADATA_SERVICE_TIMEOUT=5
WORKDIR /app
COPY . .

FROM base AS cpu
# On Linux, the default build of torch brings several gigabytes of CUDA libraries.
ARG TORCH_CPU_INDEX=https://download.pytorch.org/whl/cpu
RUN pip install --no-cache-dir --constraint constraints.txt --index-url "$TORCH_CPU_INDEX" --no-deps torch==2.13.0 \
    && pip install --no-cache-dir --constraint constraints.txt ".[aws]"
USER 1000

FROM base AS cuda
# The CUDA libraries come with torch. The NVIDIA container runtime supplies the driver, 580 or
# later, and shows only the GPUs that this names; on Kubernetes, the device plugin sets it.
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
RUN pip install --no-cache-dir --constraint constraints.txt ".[aws]"
USER 1000
