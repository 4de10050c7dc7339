# A kernel with no memory calls, which vmfuzz can only watch. `make qemu` boots it under SBI
# firmware. Type `again` for a fresh process, and `halt` to leave.

XLEN = 32
TOOLPREFIX := riscv64-$(if $(shell command -v riscv64-unknown-elf-gcc),unknown-elf,linux-gnu)-
ABI_32 = ilp32
ABI_64 = lp64
CFLAGS = -Wall -Werror -O -g -march=rv$(XLEN)imac_zicsr_zifencei -mabi=$(ABI_$(XLEN)) \
	-mcmodel=medany -mno-relax -msmall-data-limit=0 -ffreestanding -fno-pie -fno-stack-protector

kernel.elf: entry.S kernel.c shell.c calls.h kernel.ld
	$(TOOLPREFIX)gcc $(CFLAGS) -c entry.S kernel.c shell.c
	$(TOOLPREFIX)ld -m elf$(XLEN)lriscv -T kernel.ld -o $@ entry.o kernel.o shell.o

qemu: kernel.elf
	qemu-system-riscv$(XLEN) -machine virt -bios default -m 32M -nographic -kernel $<

.PHONY: qemu
