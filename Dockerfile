# docker build -t hanford-pickle .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" hanford-pickle demo -o demo
# The solver wheel is for x86-64: elsewhere add --platform linux/amd64. See docs/install.md.
FROM python:3.12-slim-bookworm

WORKDIR /opt/hanford-pickle
COPY scripts/system_packages scripts/setup scripts/
RUN scripts/system_packages graphics && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml requirements.txt README.md LICENSE ./
COPY hanford_pickle hanford_pickle
RUN HANFORD_PICKLE_EXTRAS=solver,modflow,gis PIP_NO_CACHE_DIR=1 scripts/setup \
    && useradd --uid 1000 --no-create-home modeller \
    && install -d -o modeller /data

# Caches go to /tmp, so that the image works under any --user.
ENV PATH=/opt/hanford-pickle/.venv/bin:$PATH HOME=/tmp
USER 1000
WORKDIR /data
ENTRYPOINT ["hanford-pickle"]
CMD ["--help"]
