// Machine mode for -bios none. It guards itself with PMP, delegates traps and answers the kernel's
// SBI calls, so the kernel above it is the one that OpenSBI boots.
#include "common/devicetree.h"
#include "common/riscv.h"
#include "common/sbi.h"

_Noreturn void firmware_main(uintptr_t hart_id, const void *tree);
void firmware_trap(uintptr_t *registers);

extern char firmware_start[], firmware_end[], kernel_entry[];

enum {
    CLINT_COMPARE = 0x4000,
    EXCEPTIONS = 0xffff,
};

static struct board board;
static uintptr_t start_addresses[BOARD_HART_LIMIT];

static void set_doorbell(uintptr_t hart_id, bool ringing)
{
    __asm__ volatile("fence" : : : "memory");
    ((volatile uint32_t *)(uintptr_t)board.clint)[hart_id] = ringing;
    __asm__ volatile("fence" : : : "memory");
}

static void set_timer(uint64_t time)
{
    volatile uint32_t *compare = (volatile uint32_t *)(uintptr_t)(board.clint + CLINT_COMPARE);
    compare += 2 * CSR_READ(mhartid);
    compare[0] = (uint32_t)time;
    compare[1] = (uint32_t)(time >> 32);
    CSR_CLEAR(mip, SUPERVISOR_TIMER);
    CSR_SET(mie, MACHINE_TIMER);
}

static intptr_t send_ipi(uintptr_t mask, uintptr_t first_id)
{
    for (uintptr_t id = first_id; mask; id++, mask >>= 1) {
        if (id >= BOARD_HART_LIMIT)
            return SBI_INVALID_PARAMETER;
        if (mask & 1)
            set_doorbell(id, true);
    }
    return 0;
}

static intptr_t answer(enum sbi_extension extension, uintptr_t first, uintptr_t second)
{
    switch (extension) {
    case SBI_SET_TIMER:
        set_timer(WORD == 8 ? first : (uint64_t)second << 32 | first);
        return 0;
    case SBI_SEND_IPI:
        return send_ipi(first, second);
    case SBI_HART_START:
        if (first < BOARD_HART_LIMIT)
            start_addresses[first] = second;
        return send_ipi(1, first);
    }
    return SBI_NOT_SUPPORTED;
}

// Only the kernel's calls and the two machine interrupts come here. The interrupts are passed on.
void firmware_trap(uintptr_t *registers)
{
    uintptr_t cause = CSR_READ(mcause);
    if (cause == CAUSE_SUPERVISOR_CALL) {
        uintptr_t *a = &registers[REGISTER_A0];
        a[0] = a[6] == 0 ? answer(a[7], a[0], a[1]) : SBI_NOT_SUPPORTED;
        CSR_WRITE(mepc, CSR_READ(mepc) + 4);
    } else if (1U << (cause & ~CAUSE_INTERRUPT) == MACHINE_TIMER) {
        CSR_CLEAR(mie, MACHINE_TIMER);
        CSR_SET(mip, SUPERVISOR_TIMER);
    } else {
        set_doorbell(CSR_READ(mhartid), false);
        CSR_SET(mip, SUPERVISOR_SOFTWARE);
    }
}

// The first entry that matches decides: nothing of the firmware, then everything.
static void protect_firmware(void)
{
    uintptr_t size = (uintptr_t)(firmware_end - firmware_start);
    CSR_WRITE(pmpaddr0, ((uintptr_t)firmware_start + size / 2 - 1) >> 2);
    CSR_WRITE(pmpaddr1, UINTPTR_MAX);
    CSR_WRITE(pmpcfg0, PMP_POWER_OF_TWO | (PMP_POWER_OF_TWO | PMP_ALL) << 8);
    __asm__ volatile("sfence.vma" : : : "memory");
}

static bool is_called(void)
{
    return CSR_READ(mip) & MACHINE_SOFTWARE;
}

static uintptr_t wait_for_start(uintptr_t hart_id)
{
    while (!is_called())
        wait_for_interrupt();
    __asm__ volatile("fence" : : : "memory");
    return start_addresses[hart_id];
}

void firmware_main(uintptr_t hart_id, const void *tree)
{
    protect_firmware();
    CSR_WRITE(medeleg, EXCEPTIONS & ~(1 << CAUSE_SUPERVISOR_CALL));
    CSR_WRITE(mideleg, SUPERVISOR_SOFTWARE | SUPERVISOR_TIMER);
    CSR_WRITE(mcounteren, UINT32_MAX);
    CSR_WRITE(mie, MACHINE_SOFTWARE);
    if (hart_id == 0)
        devicetree_read(tree, SIZE_MAX, &board); // the kernel reads it too, and reports mistakes
    CSR_WRITE(mepc, hart_id == 0 ? (uintptr_t)kernel_entry : wait_for_start(hart_id));
    CSR_CLEAR(mstatus, STATUS_MPP);
    CSR_SET(mstatus, STATUS_MPP_SUPERVISOR);

    register uintptr_t a0 __asm__("a0") = hart_id, a1 __asm__("a1") = (uintptr_t)tree;
    __asm__ volatile("mret" : : "r"(a0), "r"(a1) : "memory");
    __builtin_unreachable();
}
