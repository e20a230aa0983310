FROM python:3.11-slim

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[celery,live]' && rm -r /source

RUN useradd --create-home --uid 1000 vttsi
USER vttsi
# Every container must see the project at this same path.
WORKDIR /project
ENTRYPOINT ["vttsi"]
CMD ["ui", "/project", "--host", "0.0.0.0"]
