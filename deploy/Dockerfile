# From the repository's root:
#   docker build --file deploy/Dockerfile --tag proxfed .
#   docker run --rm --user "$(id -u)" --volume "$PWD:/study" proxfed \
#       join fl.example.org:7443 --site basel --data patients.csv --keys basel
# A server also needs --publish 7443:7443, and --listen 0.0.0.0:7443.
# A study with a neural network needs PyTorch, which can take gigabytes: build with --build-arg EXTRAS=torch.
FROM python:3.11-slim

COPY pyproject.toml README.md /src/
COPY proxfed /src/proxfed
ARG EXTRAS=
RUN pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}" && rm -r /src

# Whichever user runs the container can write its caches here. PyTorch names one after the user, whom it may not find.
ENV HOME=/tmp USER=proxfed
USER 1000
WORKDIR /study
ENTRYPOINT ["proxfed"]
