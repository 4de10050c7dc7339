# A small kernel with xv6's file names and interfaces. `make qemu` boots it; Ctrl-A X leaves.

include conf/options.mk

K = kernel
U = user
OBJS = $(addprefix $K/, main.o kalloc.o vm.o copy.o exec.o proc.o trap.o syscall.o sysproc.o \
	sysfile.o file.o spinlock.o string.o printf.o fs.o kernelvec.o trampoline.o entry.o start.o \
	swtch.o sleep.o interrupt.o pipe.o bio.o console.o plic.o virtio_disk.o)
UPROGS = $(addprefix $U/_, init sh cat echo rm selftest round default)

ifndef TOOLPREFIX
TOOLPREFIX := riscv64-$(if $(shell command -v riscv64-unknown-elf-gcc),unknown-elf,linux-gnu)-
endif
CC = $(TOOLPREFIX)gcc
LD = $(TOOLPREFIX)ld
HOSTCC = cc

# No floating point: the kernel does not save its registers.
TARGET = -march=rv64imac_zicsr_zifencei -mabi=lp64 -mno-relax -fno-pie -fno-stack-protector
CFLAGS = -Wall -Werror -O -MD -mcmodel=medany -ffreestanding -I. -DMEGABYTES=$(MEGABYTES)
CFLAGS += -g $(TARGET)
ASFLAGS = -g -MD -I. $(TARGET)

$K/kernel: $(OBJS) $K/kernel.ld
	$(LD) -T $K/kernel.ld -o $@ $(OBJS)

$(wildcard $K/*.o): conf/options.mk

$(UPROGS): $U/_%: $U/%.o $U/ulib.o $U/usys.o $U/user.ld
	$(LD) -T $U/user.ld --strip-debug -o $@ $(filter %.o, $^)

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
	rm -f $K/kernel $(UPROGS) mkfs/mkfs fs.img */*.o */*.d

.PHONY: qemu clean
.DELETE_ON_ERROR:

-include $K/*.d $U/*.d
