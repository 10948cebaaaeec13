FROM python:3.12-slim

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
COPY requirements/run.txt /src/requirements.txt
RUN pip install -r /src/requirements.txt

COPY pyproject.toml README.md /src/
COPY app /src/app
COPY cpso /src/cpso
COPY examples /src/examples
COPY worker /src/worker
RUN pip install --no-deps /src && rm -r /src \
    && useradd --uid 10001 --create-home cpso && install -d -o cpso /data

USER cpso
# By itself the image is the whole service, with its jobs in /data/cpso. It needs CPSO_API_KEYS.
ENV XDG_DATA_HOME=/data
VOLUME /data
EXPOSE 8000
CMD ["cpso", "serve", "--host", "0.0.0.0"]
