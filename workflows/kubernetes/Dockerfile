# One image for the scheduler, the workers and the job, as Dask needs the same versions in all.
FROM python:3.12-slim

COPY pyproject.toml README.md /src/
COPY sphpipe /src/sphpipe
RUN pip install --no-cache-dir "/src[s3]"
COPY workflows /app/workflows

RUN useradd --uid 1000 --create-home sphpipe
USER 1000
WORKDIR /app
ENV NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
