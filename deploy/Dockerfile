# From the repository's root: docker build -f deploy/Dockerfile -t quorate .
ARG RUST_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
# A folder of the context that already holds `quorate` and `aggsvc`. With it nothing is compiled,
# and RUST_IMAGE may be any image with a shell.
ARG PREBUILT=
# Cargo features: `gpu`, or none.
ARG FEATURES=
WORKDIR /src
COPY . .
RUN if [ -z "$PREBUILT" ]; then cargo build --release --locked -p quorate-node -p quorate-aggsvc \
    --features "$FEATURES"; fi \
    && mkdir -p /out/bin /out/home \
    && cp "${PREBUILT:-target/release}/quorate" "${PREBUILT:-target/release}/aggsvc" /out/bin

FROM ${RUNTIME_IMAGE}
ARG FEATURES=
# The Vulkan loader, and the libraries that NVIDIA's driver needs beside it.
RUN if [ "$FEATURES" = gpu ]; then apt-get update \
    && apt-get install --yes --no-install-recommends libvulkan1 libegl1 libxext6 \
    && rm -rf /var/lib/apt/lists; fi
COPY --from=build /out/bin /usr/local/bin
COPY --from=build --chown=65532:65532 /out/home /var/lib/quorate
# Numeric, so that Kubernetes can see that it is not root.
USER 65532:65532
WORKDIR /var/lib/quorate
ENTRYPOINT ["quorate"]
CMD ["--help"]
