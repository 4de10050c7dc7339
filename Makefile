# A thin front for CMake; `make help` lists the targets. Each installs the packages that it lacks,
# unless VMFUZZ_INSTALL=no.

BUILD ?= build
TIME ?= 60s
ENGINE ?= both
CORES := $(shell nproc)

VMFUZZ = $(BUILD)/vmfuzz
MAKEFLAGS += --no-print-directory
# With huge pages for its heap, clang-tidy takes a third less time.
HUGE_PAGES = GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.top_pad=0x1000000

# $(call configure,FOLDER,FLAGS). An existing folder keeps its generator and its compiler.
configure = CMAKE_GENERATOR=Ninja cmake -S . -B $(1) $(2) >/dev/null
build = cmake --build $(1) --parallel $(CORES) --target $(2)

.PHONY: all help fuzz test lint bench faults deep mutants coverage qemu qemu-gdb package \
        test-aarch64 test-install test-clang19 test-cpu test-faults test-mmu test-oss-fuzz \
        test-slurm clean
.NOTPARALLEL:

all: ## build build/vmfuzz
	@ci/install-packages build
	@$(call configure,$(BUILD))
	@$(call build,$(BUILD),product)

help: ## list the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' Makefile | expand -t 15

fuzz: all ## a campaign on all cores: TIME=8h KERNEL=DIR MODE=sv48 JOBS=N ENGINE=afl BACKEND=image OUT=DIR
	@$(VMFUZZ) fuzz --time $(TIME) --engine $(ENGINE) $(if $(JOBS),--jobs $(JOBS)) \
	    $(if $(BACKEND),--backend $(BACKEND)) \
	    $(if $(KERNEL),--kernel "$(KERNEL)") $(if $(MODE),--mode $(MODE)) $(if $(OUT),--out "$(OUT)")

test: ## the test suites, replays under ASan, UBSan and Valgrind, and a short campaign
	@ci/install-packages build qemu test browser
	@$(call configure,$(BUILD))
	@$(call build,$(BUILD),all)
	ctest --test-dir $(BUILD) --parallel $(CORES) --output-on-failure
	ci/tests/closing $(BUILD)

lint: ## clang-format, clang-tidy, shellcheck, flake8 and mypy
	@ci/install-packages build lint
	@$(call configure,$(BUILD))
	$(HUGE_PAGES) ci/lint $(BUILD)

bench: all ## speed and memory: checks off, checks on, in QEMU and inside the fuzzer
	@ci/install-packages qemu bench
	@$(call build,$(BUILD),worker-pinned core-alone)
	@python3 ci/bench.py $(BUILD) $(ARGS)

faults: all ## fuzz for each seeded bug of ci/faults
	@ci/install-packages test
	python3 ci/faults/hunt.py $(VMFUZZ) $(ARGS)

deep: all ## guided search against unguided, on the deep bugs of ci/faults/deep
	@ci/install-packages test
	python3 ci/faults/deep.py $(VMFUZZ) $(ARGS)

mutants: all ## mutate core/ mechanically, and count the mutants that are noticed
	@ci/install-packages test
	python3 ci/faults/mutants.py $(VMFUZZ) $(ARGS)

coverage: all ## the lines and branches of core/ that corpus/ reaches
	@ci/install-packages test
	@python3 ci/coverage.py $(VMFUZZ)

qemu: all ## boot the core in QEMU: MODE=sv48 HARTS=2 RAM=1G BIOS=none
	@ci/install-packages qemu
	@fw/boot.sh $(BUILD)

qemu-gdb: all ## the same, waiting for a debugger on loopback: GDB_PORT=1234
	@ci/install-packages qemu
	@fw/boot.sh $(BUILD) --gdb

package: all ## build/vmfuzz_*.deb
	@ci/install-packages package
	cd $(BUILD) && cpack

test-mmu: all ## the emulated MMU against QEMU's, on a million cases in each mode
	@ci/install-packages qemu
	@$(call build,$(BUILD),test-qemu-mmu)
	VMFUZZ_MMU_CASES=1000000 $(BUILD)/harness/qemu/test-qemu-mmu

test-cpu: all ## the emulated CPU against QEMU's, on a million cases
	@ci/install-packages qemu
	@$(call build,$(BUILD),test-qemu-cpu)
	VMFUZZ_CPU_CASES=1000000 $(BUILD)/harness/qemu/test-qemu-cpu

test-faults: all ## the stored trace of every seeded bug, of which `make test` takes a part
	@ci/install-packages test
	VMFUZZ_ALL_FAULTS=1 ctest --test-dir $(BUILD) --parallel $(CORES) --output-on-failure -R '^faults-'

test-install: ## install from a clone and from its package, and fuzz as another user (needs root)
	@ci/install-packages build test package
	ci/tests/install

test-aarch64: ## a cross build for ARM, tested under qemu-user
	@ci/install-packages build test aarch64
	ci/tests/aarch64 $(BUILD)/aarch64

test-clang19: ## the test suites, built with clang 19
	@ci/install-packages build qemu test browser clang19
	@CC=clang-19 $(call configure,$(BUILD)/clang19)
	@$(call build,$(BUILD)/clang19,all)
	ctest --test-dir $(BUILD)/clang19 --parallel $(CORES) --output-on-failure

test-oss-fuzz: ## build and run the target for OSS-Fuzz
	@ci/install-packages build test
	ci/tests/oss-fuzz

test-slurm: all ## job arrays on a private Slurm (needs root)
	@ci/install-packages test slurm
	ci/tests/slurm $(VMFUZZ)

clean: ## remove the build; campaigns stay
	rm -rf $(BUILD)
