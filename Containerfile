# vmfuzz with the tools that build a kernel. docs/install.md shows how to use it.
FROM debian:12
COPY . /source
WORKDIR /source
RUN apt-get update && apt-get install -y --no-install-recommends make gcc libc6-dev perl \
    && ci/install-packages build qemu test \
    && make BUILD=/tmp/build && cmake --install /tmp/build --prefix /usr/local && rm -rf /tmp/build
WORKDIR /work
ENTRYPOINT ["vmfuzz"]
