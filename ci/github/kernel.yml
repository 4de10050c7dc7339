# Fuzzes your kernel at every push. Copy it to .github/workflows/vmfuzz.yml, and set the repository
# variable VMFUZZ_URL to the git URL of vmfuzz.
name: vmfuzz
on: [push, pull_request]
permissions:
  contents: read
jobs:
  fuzz:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: git clone --depth 1 "${{ vars.VMFUZZ_URL }}" ~/vmfuzz && make -C ~/vmfuzz
      - run: sudo apt-get install -y gcc-riscv64-unknown-elf # to build the real image
      - run: ~/vmfuzz/build/vmfuzz fuzz --kernel . --time 2m --junit vmfuzz.xml
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: findings
          path: |
            vmfuzz-out/findings
            vmfuzz.xml
