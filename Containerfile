# docs/install.md has the flags that XDP needs. BASE is any image of Debian 12 or later.
ARG BASE=debian:12-slim

FROM $BASE AS build
WORKDIR /src
COPY . .
RUN scripts/deb >/tmp/path && cp "$(cat /tmp/path)" /xgen.deb

FROM $BASE
COPY --from=build /xgen.deb /tmp/
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends /tmp/xgen.deb \
    && rm -rf /tmp/xgen.deb /var/lib/apt/lists/*
WORKDIR /work
ENTRYPOINT ["xgen"]
