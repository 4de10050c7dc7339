# A small kernel with xv6's file names and interfaces. `make qemu` boots it; Ctrl-A X leaves.

include conf/options.mk

K = kernel
U = user
OBJS = $(addprefix $K/, main.o kalloc.o vm.o copy.o exec.o proc.o trap.o syscall.o sysproc.o \
	sysfile.o file.o spinlock.o string.o printf.o fs.o kernelvec.o trampoline.o entry.o start.o \
	swtch.o sleep.o interrupt.o pipe.o bio.o console.o plic.o virtio_disk.o space.o mmap.o object.o \
	$(sort $(foreach variant, $(VARIANTS), $(OBJS_$(variant)))))
TESTS = $(patsubst %, $U/_%test, self mmap $(sort $(filter-out heap, $(VARIANTS))))
UPROGS = $(addprefix $U/_, init sh cat echo rm round default) $(TESTS)

OBJS_swap = swap.o exclusion.o doorbell.o
OBJS_demand = demand.o
OBJS_shm = shm.o protect.o
OBJS_heap = heap.o name.o
OBJS_threads = thread.o exclusion.o doorbell.o
$(foreach variant, $(VARIANTS), $(if $(OBJS_$(variant)),, \
	$(error VARIANTS has '$(variant)'; use swap, demand, shm, threads or heap)))

has = $(if $(filter $1, $(VARIANTS)),1,0)
OPTIONS = -DMEGABYTES=$(MEGABYTES) -DSWAP=$(call has,swap) -DDEMAND=$(call has,demand) \
	-DSHM=$(call has,shm) -DTHREADS=$(call has,threads) -DHEAP=$(call has,heap)

ifndef TOOLPREFIX
TOOLPREFIX := riscv64-$(if $(shell command -v riscv64-unknown-elf-gcc),unknown-elf,linux-gnu)-
endif
CC = $(TOOLPREFIX)gcc
LD = $(TOOLPREFIX)ld
HOSTCC = cc

# No floating point: the kernel does not save its registers.
TARGET = -march=rv64imac_zicsr_zifencei -mabi=lp64 -mno-relax -fno-pie -fno-stack-protector
CFLAGS = -Wall -Werror -O -MD -mcmodel=medany -ffreestanding -I. $(OPTIONS)
CFLAGS += -g $(TARGET)
ASFLAGS = -g -MD -I. $(OPTIONS) $(TARGET)

$K/kernel: $(OBJS) $K/kernel.ld
	$(LD) -T $K/kernel.ld -o $@ $(OBJS)

# This file holds the options of the last build, so that other options rebuild everything.
conf/built: always
	@echo '$(OPTIONS)' | cmp -s - $@ || echo '$(OPTIONS)' > $@

$(addsuffix .o, $(basename $(wildcard $K/*.[cS] $U/*.[cS]))): conf/built

$(UPROGS): $U/_%: $U/%.o $U/ulib.o $U/usys.o $U/user.ld
	$(LD) -T $U/user.ld --strip-debug -o $@ $(filter %.o, $^)

$(TESTS): $U/test.o

mkfs/mkfs: mkfs/mkfs.c $K/fs.h $K/param.h
	$(HOSTCC) -Wall -Werror -O -I. -o $@ $<

fs.img: mkfs/mkfs $(UPROGS)
	mkfs/mkfs $@ $(UPROGS)

QEMU = qemu-system-riscv64
CPUS = 3
QEMUOPTS = -machine virt -bios none -kernel $K/kernel -m $(MEGABYTES)M -smp $(CPUS) -nographic \
	-global virtio-mmio.force-legacy=false -drive file=fs.img,if=none,format=raw,id=disk \
	-device virtio-blk-device,drive=disk,bus=virtio-mmio-bus.0

qemu: $K/kernel fs.img
	$(QEMU) $(QEMUOPTS)

clean:
	rm -f $K/kernel $(UPROGS) mkfs/mkfs fs.img conf/built */*.o */*.d

.PHONY: qemu clean always
.DELETE_ON_ERROR:

-include $K/*.d $U/*.d
