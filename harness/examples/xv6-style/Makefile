# A kernel with xv6's file names and interfaces, for `vmfuzz fuzz --kernel` to run. It has no boot
# code or drivers, so `make` only compiles it and joins the objects.

include conf/options.mk

K = kernel
OBJS = $(addprefix $K/, main.o kalloc.o vm.o copy.o exec.o proc.o trap.o syscall.o sysproc.o \
	sysfile.o file.o spinlock.o string.o printf.o fs.o kernelvec.o trampoline.o)

TOOLPREFIX = riscv64-unknown-elf-
CC = $(TOOLPREFIX)gcc
LD = $(TOOLPREFIX)ld
CFLAGS = -Wall -Werror -O -MD -mcmodel=medany -ffreestanding -I. -DMEGABYTES=$(MEGABYTES)

$K/kernel: $(OBJS)
	$(LD) -r -o $@ $(OBJS)

clean:
	rm -f $K/kernel $K/*.o $K/*.d

-include $K/*.d
