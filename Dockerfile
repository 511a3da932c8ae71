# One image for every role. `make image` builds it where no registry can be reached.
ARG BASE=python:3.13-slim
# The same Python as BASE, with a pip that can find the dependencies.
ARG BUILDER=${BASE}

# A stage of its own, so that only a change to the list itself installs the dependencies again.
FROM ${BUILDER} AS requirements
COPY pyproject.toml .
RUN python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
extras = project['optional-dependencies']; \
print(*project['dependencies'], *extras['database'], *extras['parquet'], sep='\n')" > /requirements.txt

FROM ${BUILDER} AS dependencies
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
COPY --from=requirements /requirements.txt /
RUN python -m venv --without-pip /opt/windmesh \
 && python -m pip --python /opt/windmesh/bin/python install --quiet -r /requirements.txt \
 && cd /opt/windmesh/lib/python3*/site-packages \
 && find matplotlib pyarrow scipy -type d -name tests -prune -exec rm -r {} +

FROM dependencies AS application
COPY . /source
RUN python -m pip --python /opt/windmesh/bin/python install --quiet --no-deps --root /application /source

FROM ${BASE}
# The official image has no bytecode for the standard library, and a read-only root can't cache it.
RUN python -m compileall -q -x 'test|lib2to3|site-packages' \
      "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')" \
 && install -d -o 10001 -g 10001 /member /volumes/authority /volumes/operator \
      /volumes/coordinator /volumes/dcc $(seq -f /volumes/farm-%02g 10)
COPY --from=dependencies /opt/windmesh /opt/windmesh
ENV PATH=/opt/windmesh/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 GRPC_VERBOSITY=NONE
USER 10001:10001
# A new volume takes the owner of the folder that it is mounted on: this, or one in /volumes.
WORKDIR /member
ENTRYPOINT ["windmesh"]
CMD ["--help"]
COPY --from=application /application /
