FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -buildvcs=false -ldflags "-s -X main.release=$VERSION" -o /out/lmmd ./cmd/lmmd
RUN mkdir /out/data /out/tmp

FROM scratch
# The certificates let lmmd verify a hosted Postgres.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/lmmd /usr/local/bin/lmmd
COPY --from=build --chown=65532:65532 /out/data /data
COPY --from=build --chown=65532:65532 /out/tmp /tmp
USER 65532:65532
WORKDIR /data
# lmmd refuses this address until it is given LMMD_API_KEYS or LMMD_ALLOW_ANONYMOUS.
ENV LMMD_LISTEN=0.0.0.0:8080 LMMD_DATABASE=/data/lmmd.db LMMD_LOG_FORMAT=json
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=6s --start-period=40s CMD ["/usr/local/bin/lmmd", "health"]
ENTRYPOINT ["/usr/local/bin/lmmd"]
CMD ["serve"]
