# A thin front for CMake; `make help` lists the targets. Each installs the packages that it lacks,
# unless VMFUZZ_INSTALL=no.

BUILD ?= build
TIME ?= 60s
ENGINE ?= both
CORES := $(shell nproc)

VMFUZZ = $(BUILD)/vmfuzz
SANITIZED = $(BUILD)/sanitized
MAKEFLAGS += --no-print-directory

# $(call configure,FOLDER,FLAGS). An existing folder keeps its generator and its compiler.
configure = CMAKE_GENERATOR=Ninja cmake -S . -B $(1) $(2) >/dev/null
build = cmake --build $(1) --parallel $(CORES) --target $(2)

.PHONY: all help fuzz test lint bench faults qemu qemu-gdb package test-install test-clang19 \
        test-slurm clean
.NOTPARALLEL:

all: ## build build/vmfuzz
	@ci/install-packages build
	@$(call configure,$(BUILD))
	@$(call build,$(BUILD),product)

help: ## list the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' Makefile | expand -t 15

fuzz: all ## a campaign on all cores: TIME=8h KERNEL=DIR MODE=sv48 JOBS=N ENGINE=afl OUT=DIR
	@$(VMFUZZ) fuzz --time $(TIME) --engine $(ENGINE) $(if $(JOBS),--jobs $(JOBS)) \
	    $(if $(KERNEL),--kernel "$(KERNEL)") $(if $(MODE),--mode $(MODE)) $(if $(OUT),--out "$(OUT)")

test: ## the test suites, replays under ASan, UBSan and Valgrind, and a short campaign
	@ci/install-packages build qemu test browser
	@$(call configure,$(BUILD))
	@$(call build,$(BUILD),all)
	ctest --test-dir $(BUILD) --parallel $(CORES) --output-on-failure
	@$(call configure,$(SANITIZED),-DVMFUZZ_SANITIZE=ON)
	@$(call build,$(SANITIZED),replayer)
	$(SANITIZED)/vmfuzz replay corpus crash_repro
	valgrind --quiet --error-exitcode=3 $(VMFUZZ) replay corpus crash_repro
	rm -rf $(BUILD)/test-campaign
	$(VMFUZZ) fuzz --seed 1 --jobs 1 --cases 50000 --out $(BUILD)/test-campaign

lint: ## clang-format, clang-tidy, shellcheck, flake8 and mypy
	@ci/install-packages build lint
	@$(call configure,$(BUILD))
	ci/lint $(BUILD)

clean: ## remove the build; campaigns stay
	rm -rf $(BUILD)
