# docker buildx build --platform linux/arm/v7,linux/arm64,linux/amd64 .
#
# The compiler runs on the builder's own architecture, so nothing is emulated.
ARG GO_IMAGE=golang:1.26
FROM --platform=$BUILDPLATFORM $GO_IMAGE AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH TARGETVARIANT VERSION
RUN target=$TARGETARCH && if [ "$target" = arm ]; then target=arm${TARGETVARIANT:-v7}; fi && \
    make "dist/$target/pollard" ${VERSION:+VERSION=$VERSION} && \
    install -D "dist/$target/pollard" /image/usr/bin/pollard && \
    mkdir -p /image/etc && \
    echo 'pollard:x:65532:65532::/var/lib/pollard:/usr/bin/pollard' > /image/etc/passwd && \
    echo 'pollard:x:65532:' > /image/etc/group && \
    mkdir -p /own/etc/pollard /own/var/lib/pollard

FROM scratch
COPY --from=build /image/ /
COPY --from=build --chown=65532:65532 /own/etc/ /etc/
COPY --from=build --chown=65532:65532 /own/var/lib/ /var/lib/
USER 65532:65532
WORKDIR /var/lib/pollard
VOLUME /etc/pollard /var/lib/pollard
# The socket and the lock go to /dev/shm, which is writable under --read-only too.
# A dead device or uplink leaves the container healthy: a restart would not help.
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s CMD ["/usr/bin/pollard", "status", "--alive"]
ENTRYPOINT ["/usr/bin/pollard"]
CMD ["run"]
