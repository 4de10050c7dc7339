name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 2 * * *"

permissions:
  contents: read

jobs:
  test:
    if: github.event_name != 'schedule'
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 30
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git make
      - uses: actions/checkout@v4
      - run: .ci/run

  nightly:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 120
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git make
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: make lint test-install test-clang19 test-oss-fuzz
      - run: make fuzz TIME=1h
      - if: always()
        run: build/vmfuzz report vmfuzz-out
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: campaign
          path: |
            vmfuzz-out/report.html
            vmfuzz-out/findings
