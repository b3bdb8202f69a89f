FROM rust:1.95-slim-bookworm AS build
# clang compiles the JavaScript engine to Wasm.
RUN apt-get update \
    && apt-get install -y --no-install-recommends clang-19 \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --locked --release --package stator \
    && strip -o /stator target/release/stator

# The build's Debian release, for its glibc. The chart's test and Compose's health checks use its Bash.
FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /stator /usr/local/bin/stator
# A new Docker volume takes its owner from the folder that it covers.
RUN install -d -o 65532 -g 65532 /var/lib/stator /var/cache/stator
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
WORKDIR /var/lib/stator
ENV STATOR_LISTEN=0.0.0.0:8080 \
    STATOR_CACHE_DIR=/var/cache/stator \
    STATOR_MODEL_DIR=/var/cache/stator/models
EXPOSE 8080
ENTRYPOINT ["stator"]
CMD ["serve", "--data-dir", "/var/lib/stator"]
