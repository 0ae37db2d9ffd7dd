# docker build -t hanford-pickle .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" hanford-pickle demo -o demo
# scripts/check_image builds and tries it without Docker. See docs/install.md.
ARG BUILDER=docker.io/library/python:3.12-slim-bookworm
ARG BASE=docker.io/library/debian:bookworm-slim

FROM $BUILDER AS build
WORKDIR /opt/hanford-pickle
COPY scripts/setup scripts/with_rattler scripts/rattler.txt scripts/conda_forge.py scripts/
COPY scripts/lock scripts/slim_environment scripts/
COPY pyproject.toml environment.yml environment.lock requirements.txt README.md LICENSE ./
COPY hanford_pickle hanford_pickle
RUN scripts/setup && scripts/slim_environment .venv

FROM $BASE
COPY scripts/system_packages /usr/local/sbin/
RUN system_packages graphics \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
    && useradd --uid 1000 --no-create-home modeller \
    && install -d -o modeller /data
COPY --from=build /opt/hanford-pickle /opt/hanford-pickle

# Caches go to /tmp, so that the image works under any --user.
ENV PATH=/opt/hanford-pickle/.venv/bin:/usr/local/bin:/usr/bin:/bin HOME=/tmp
USER 1000
WORKDIR /data
ENTRYPOINT ["hanford-pickle"]
CMD ["--help"]
