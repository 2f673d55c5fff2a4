name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  files:
    runs-on: ubuntu-latest
    timeout-minutes: 180
    container:
      image: rust:1.95-bookworm
      # The tests make namespaces, and leave orphans for an init to collect.
      options: --privileged --init
    env:
      DEBFULLNAME: ${{ github.repository_owner }}
      DEBEMAIL: ${{ github.repository_owner }}@users.noreply.github.com
      HOMEPAGE: ${{ github.server_url }}/${{ github.repository }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Prepare the container
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          rustup target add aarch64-unknown-linux-gnu armv7-unknown-linux-gnueabihf x86_64-pc-windows-gnu
          apt-get update
          sed 's/#.*//' packaging/packages.txt | xargs apt-get install -y --no-install-recommends python3-pip
      - run: packaging/release dist
      - run: tests/cross dist
      - uses: actions/upload-artifact@v4
        with:
          name: release
          path: dist
