# One image for the head, the workers and the client. From the repository's root:
#
#   docker build -f deploy/Dockerfile -t popray:0.1.0 .
FROM python:3.11-slim-bookworm

# KubeRay's health probes may call wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

# Every node must have the same Ray, and the manifests name this one.
ARG RAY_VERSION=2.61.0
COPY pyproject.toml README.md /opt/popray/
COPY popray /opt/popray/popray
RUN pip install --no-cache-dir "ray[default]==${RAY_VERSION}" /opt/popray

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
ENV HOME=/home/ray RAY_USAGE_STATS_ENABLED=0

# Kernels are kept in this user's home. A node with another kind of CPU compiles its own at first use.
RUN python -c "from popray.cdn.warmup import ensure_compiled; ensure_compiled(); ensure_compiled(contents=0)"

# No ENTRYPOINT: KubeRay gives each container its own command.
CMD ["popray", "--help"]
