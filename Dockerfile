# Any image with the Go toolchain on its PATH will do; it needs no shell.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
# An empty directory, to become the final image's /data.
WORKDIR /out/data
COPY . /src
ENV CGO_ENABLED=0
RUN ["go", "build", "-C", "/src", "-trimpath", "-ldflags=-s -w", "-o", "/out/sluice", "./cmd/sluice"]

FROM scratch
COPY --from=build /out/sluice /usr/local/bin/sluice
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 6379
ENTRYPOINT ["/usr/local/bin/sluice"]
CMD ["server", "--bind", "*", "-::*"]
