name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: rust:1.95-bookworm
      # The tests make network and mount namespaces, and leave orphans for an init to collect.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cache/rnshook
            /usr/local/cargo/registry
          key: ci-${{ hashFiles('Cargo.lock', 'tests/requirements.txt') }}
          restore-keys: ci-
      - name: Prepare the container
        run: |
          rustup component add clippy rustfmt
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run

  client:
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      # The templates take in the SDKs by links.
      - run: git config --global core.symlinks true && git config --global core.autocrlf false
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: cargo test --locked -p rnshook-ticket -p rnshook-client --lib
      - run: cargo test --locked -p rnshook-ctl --no-default-features
      - run: cargo build --locked --profile client -p rnshook-ctl --no-default-features
      - uses: actions/upload-artifact@v4
        with:
          name: client-${{ matrix.system }}
          path: |
            target/client/rns-ctl
            target/client/rns-ctl.exe
