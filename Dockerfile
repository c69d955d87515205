# Both stages are Debian 12, so the binary finds the C library that it was linked against.
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
# jemalloc fixes the largest page size when it is built, and some arm64 kernels use 64 KiB pages.
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target,sharing=locked \
    if [ "$(uname -m)" = aarch64 ]; then export JEMALLOC_SYS_WITH_LG_PAGE=16; fi \
    && cargo build --release --locked --package codis \
    && cp target/release/codis /codis

FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /codis /usr/local/bin/codis
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/codis"]
