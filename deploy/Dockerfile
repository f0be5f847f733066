# From the root of a clone: docker build -f deploy/Dockerfile -t keywell .
# With --target agent, the image has keywell-agent alone.
FROM --platform=$BUILDPLATFORM golang:1.26 AS source
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN install -d -m 1777 /image/tmp \
 && install -D -m 0644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt

FROM source AS build-agent
ARG TARGETOS TARGETARCH
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags='-s -w' -o /image/usr/local/bin/keywell-agent ./cmd/keywell-agent

# A sidecar for render, or the image that an application copies the program from.
FROM scratch AS agent
COPY --from=build-agent /image/ /
USER 65532:65532
ENV PATH=/usr/local/bin
ENTRYPOINT ["keywell-agent"]

FROM source AS build
ARG TARGETOS TARGETARCH
# The image has no time zone files, so the program carries its own.
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -tags timetzdata -ldflags='-s -w' -o /image/usr/local/bin/keywell ./cmd/keywell
# A new volume takes its owner from the directory that it covers.
RUN install -d -m 0700 -o 65532 -g 65532 /image/var/lib/keywell

FROM scratch
COPY --from=build /image/ /
USER 65532:65532
ENV PATH=/usr/local/bin KEYWELL_DATA=/var/lib/keywell KEYWELL_LISTEN=:7450
VOLUME /var/lib/keywell
EXPOSE 7450
ENTRYPOINT ["keywell"]
CMD ["server"]
