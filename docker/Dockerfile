# Any Debian-like image with Python 3.11 or later, its venv module and libstdc++ will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
# Options that tell pip where packages come from. Without any, it uses its default index.
ARG PACKAGE_SOURCE=
WORKDIR /src
COPY . .
# pip and the build backend get an environment of their own, which stays behind in this stage.
RUN options="--no-cache-dir --no-compile --only-binary=:all: --constraint=constraints.txt" \
    && export PIP_DISABLE_PIP_VERSION_CHECK=1 \
    && python3 -m venv /tmp/tools \
    && /tmp/tools/bin/pip install $options $PACKAGE_SOURCE hatchling \
    && /tmp/tools/bin/hatchling build --target wheel \
    && python3 -m venv --without-pip /opt/ringseek \
    && /tmp/tools/bin/pip --python /opt/ringseek/bin/python \
        install $options $PACKAGE_SOURCE dist/*.whl \
    && cp docker/compose-peer docker/healthcheck /opt/ringseek/bin/ \
    && chmod -R a+rX /opt/ringseek \
    && rm -rf /tmp/tools

FROM ${BASE_IMAGE}
COPY --from=build /opt/ringseek /opt/ringseek
ENV PATH=/opt/ringseek/bin:$PATH \
    RINGSEEK_DATA_DIR=/var/lib/ringseek \
    RINGSEEK_LISTEN=0.0.0.0:7400
# Importing as root leaves bytecode for just the modules that a peer loads, which it could not write
# for itself. A new volume takes its owner from the directory that it covers.
RUN python -c 'import peer.cli, peer.daemon.process, peer.net.keyring, re2' \
    && ringseek sample >/opt/ringseek/sample.jsonl \
    && groupadd --gid 7400 ringseek \
    && useradd --uid 7400 --gid 7400 --no-log-init --home-dir /var/lib/ringseek ringseek \
    && install -d -o ringseek -g ringseek -m 700 /var/lib/ringseek /etc/ringseek
# A number, so that an orchestrator can tell that it is not root.
USER 7400:7400
EXPOSE 7400 7480
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["healthcheck"]
ENTRYPOINT ["ringseek"]
CMD ["run"]
