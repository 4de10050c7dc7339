// Machine mode for -bios none. It guards itself with PMP, delegates traps and answers the kernel's
// SBI calls, so the kernel above it is the one that OpenSBI boots. Linked by itself, it stands in
// for OpenSBI under RV32 kernels, as Debian has none for them.
#include "common/devices.h"
#include "common/devicetree.h"
#include "common/riscv.h"
#include "common/sbi.h"

_Noreturn void firmware_main(uintptr_t hart_id, const void *tree, const uintptr_t *record);
void firmware_trap(uintptr_t *registers);

extern char firmware_start[], firmware_end[], kernel_entry[];

enum {
    CLINT_COMPARE = 0x4000,
    EXCEPTIONS = 0xffff,
    SPECIFICATION = 2,           // 0.2
    IMPLEMENTATION = 0x766d667a, // "vmfz", far from the ids that have been given out
    IMPLEMENTATION_VERSION = 1,
    RECORD_NEXT_ADDRESS = 2, // among the words that QEMU passes to OpenSBI
    SUPERVISOR_DEVICES = 1 << 9,
};

// What one hart may ask of another.
enum {
    WANTS_IPI = 1,
    WANTS_FENCES = 2,
};

static struct board board;

// By id. Whoever moves a hart from stopped to pending fills in the rest, and then rings its
// doorbell.
static struct hart {
    uint32_t status, wants;
    bool has_address;
    uintptr_t address, opaque;
} harts[BOARD_HART_LIMIT] = {{.status = SBI_STARTED},
                             {.status = SBI_STOPPED},
                             {.status = SBI_STOPPED},
                             {.status = SBI_STOPPED}};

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

static bool exists(uintptr_t id)
{
    for (unsigned i = 0; i < board.hart_count; i++)
        if (board.hart_ids[i] == id)
            return id < BOARD_HART_LIMIT;
    return false;
}

static uint32_t status_of(uintptr_t id)
{
    return __atomic_load_n(&harts[id].status, __ATOMIC_ACQUIRE);
}

// Every fence that can be asked for is covered by the two full ones.
static void serve_others(void)
{
    uintptr_t id = CSR_READ(mhartid);
    set_doorbell(id, false);
    uint32_t wants = __atomic_exchange_n(&harts[id].wants, 0, __ATOMIC_ACQ_REL);
    if (wants & WANTS_IPI)
        CSR_SET(mip, SUPERVISOR_SOFTWARE);
    if (wants & WANTS_FENCES)
        __asm__ volatile("sfence.vma; fence.i" : : : "memory");
}

// A mask that names a hart which does not exist reaches none. Stopped harts are passed over. A hart
// that has taken the request for fences runs them before it goes back to the kernel.
static intptr_t ask_harts(uintptr_t mask, uintptr_t first_id, uint32_t wants)
{
    uintptr_t targets = first_id == SBI_ALL_HARTS ? UINTPTR_MAX : 0;
    for (uintptr_t id = first_id; first_id != SBI_ALL_HARTS && mask; id++, mask >>= 1) {
        if (mask & 1 && (id < first_id || !exists(id)))
            return SBI_INVALID_PARAMETER;
        if (mask & 1)
            targets |= 1U << id;
    }
    for (uintptr_t id = 0; id < BOARD_HART_LIMIT; id++) {
        if (!(targets & 1U << id) || status_of(id) != SBI_STARTED)
            continue;
        __atomic_fetch_or(&harts[id].wants, wants, __ATOMIC_RELEASE);
        set_doorbell(id, true);
        while (__atomic_load_n(&harts[id].wants, __ATOMIC_ACQUIRE) & wants & WANTS_FENCES &&
               status_of(id) == SBI_STARTED)
            serve_others(); // that hart may be waiting for this one
    }
    return 0;
}

static intptr_t start_hart(uintptr_t id, uintptr_t address, uintptr_t opaque)
{
    if (!exists(id))
        return SBI_INVALID_PARAMETER;
    if (address >= (uintptr_t)firmware_start && address < (uintptr_t)firmware_end)
        return SBI_INVALID_ADDRESS;
    struct hart *hart = &harts[id];
    if (!__sync_bool_compare_and_swap(&hart->status, SBI_STOPPED, SBI_START_PENDING))
        return SBI_ALREADY_AVAILABLE;
    hart->address = address;
    hart->opaque = opaque;
    __atomic_store_n(&hart->has_address, true, __ATOMIC_RELEASE);
    set_doorbell(id, true);
    return 0;
}

static bool is_called(void)
{
    return CSR_READ(mip) & MACHINE_SOFTWARE;
}

// Sleeps until another hart starts this one, and readies it to run from there. Returns what that
// hart passed for a1.
static uintptr_t await_start(uintptr_t id)
{
    struct hart *hart = &harts[id];
    do {
        while (!is_called())
            wait_for_interrupt();
        set_doorbell(id, false);
    } while (!__atomic_load_n(&hart->has_address, __ATOMIC_ACQUIRE)); // else it was a late IPI
    hart->has_address = false;
    CSR_WRITE(mepc, hart->address);
    CSR_WRITE(satp, 0);
    CSR_CLEAR(mstatus, STATUS_SIE);
    __asm__ volatile("fence.i" : : : "memory");
    __atomic_store_n(&hart->status, SBI_STARTED, __ATOMIC_RELEASE);
    return hart->opaque;
}

// The call returns only into a new start, whose a0 and a1 it gives as its result.
static struct sbi_result stop_hart(void)
{
    uintptr_t id = CSR_READ(mhartid);
    CSR_CLEAR(mie, MACHINE_TIMER);
    CSR_CLEAR(mip, SUPERVISOR_TIMER | SUPERVISOR_SOFTWARE);
    __atomic_store_n(&harts[id].status, SBI_STOPPED, __ATOMIC_RELEASE);
    return (struct sbi_result){(intptr_t)id, await_start(id)};
}

static struct sbi_result success(uintptr_t value)
{
    return (struct sbi_result){.value = value};
}

// Calls from before version 0.2 expect a1 to stay as it is, so a failure leaves it.
static struct sbi_result outcome(intptr_t error, const uintptr_t *a)
{
    return (struct sbi_result){error, a[1]};
}

static struct sbi_result answer_base(const uintptr_t *a)
{
    switch (a[6]) {
    case SBI_BASE_VERSION:
        return success(SPECIFICATION);
    case SBI_BASE_IMPLEMENTATION:
        return success(IMPLEMENTATION);
    case SBI_BASE_IMPLEMENTATION_VERSION:
        return success(IMPLEMENTATION_VERSION);
    case SBI_BASE_PROBE:
        return success(a[0] == SBI_BASE || a[0] == SBI_TIMER || a[0] == SBI_IPI ||
                       a[0] == SBI_HARTS || a[0] == SBI_FENCES || a[0] == SBI_RESET ||
                       a[0] <= SBI_OLD_SHUTDOWN);
    case SBI_BASE_VENDOR:
        return success(CSR_READ(mvendorid));
    case SBI_BASE_ARCHITECTURE:
        return success(CSR_READ(marchid));
    case SBI_BASE_PROCESSOR:
        return success(CSR_READ(mimpid));
    default:
        return outcome(SBI_NOT_SUPPORTED, a);
    }
}

static struct sbi_result answer_harts(const uintptr_t *a)
{
    switch (a[6]) {
    case SBI_HART_START:
        return outcome(start_hart(a[0], a[1], a[2]), a);
    case SBI_HART_STOP:
        return stop_hart();
    case SBI_HART_STATUS:
        return exists(a[0]) ? success(status_of(a[0])) : outcome(SBI_INVALID_PARAMETER, a);
    default:
        return outcome(SBI_NOT_SUPPORTED, a);
    }
}

static uint64_t time_in(const uintptr_t *a)
{
    return WORD == 8 ? a[0] : (uint64_t)a[1] << 32 | a[0];
}

// Old IPIs and fences pass the virtual address of a hart mask. It is not read: all harts are asked.
static intptr_t answer_old(const uintptr_t *a)
{
    switch (a[7]) {
    case SBI_OLD_SET_TIMER:
        set_timer(time_in(a));
        return 0;
    case SBI_OLD_PUT:
        uart_write(&(char){(char)a[0]}, 1);
        return 0;
    case SBI_OLD_GET:
        return uart_read();
    case SBI_OLD_CLEAR_IPI:
        CSR_CLEAR(mip, SUPERVISOR_SOFTWARE);
        return 0;
    case SBI_OLD_SHUTDOWN:
        power_off(0);
    default:
        return ask_harts(0, SBI_ALL_HARTS, a[7] == SBI_OLD_SEND_IPI ? WANTS_IPI : WANTS_FENCES);
    }
}

// `a` is the argument registers: a7 names the extension, and a6 its function.
static struct sbi_result answer(const uintptr_t *a)
{
    if (a[7] == SBI_BASE)
        return answer_base(a);
    if (a[7] == SBI_HARTS)
        return answer_harts(a);
    if (a[7] == SBI_IPI && a[6] == 0)
        return outcome(ask_harts(a[0], a[1], WANTS_IPI), a);
    if (a[7] == SBI_FENCES && a[6] <= SBI_FENCE_ASID)
        return outcome(ask_harts(a[0], a[1], WANTS_FENCES), a);
    if (a[7] == SBI_RESET && a[6] == 0)
        power_off(a[1] != 0);
    if (a[7] <= SBI_OLD_SHUTDOWN)
        return outcome(answer_old(a), a);
    if (a[7] != SBI_TIMER || a[6] != 0)
        return outcome(SBI_NOT_SUPPORTED, a);
    set_timer(time_in(a));
    return success(0);
}

// Only the kernel's calls and the two machine interrupts come here. The interrupts are passed on.
void firmware_trap(uintptr_t *registers)
{
    uintptr_t cause = CSR_READ(mcause);
    if (cause == CAUSE_SUPERVISOR_CALL) {
        uintptr_t *a = &registers[REGISTER_A0];
        CSR_WRITE(mepc, CSR_READ(mepc) + 4);
        struct sbi_result result = answer(a);
        a[0] = (uintptr_t)result.error;
        a[1] = result.value;
    } else if (1U << (cause & ~CAUSE_INTERRUPT) == MACHINE_TIMER) {
        CSR_CLEAR(mie, MACHINE_TIMER);
        CSR_SET(mip, SUPERVISOR_TIMER);
    } else {
        serve_others();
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

void firmware_main(uintptr_t hart_id, const void *tree, const uintptr_t *record)
{
    protect_firmware();
    CSR_WRITE(medeleg, EXCEPTIONS & ~(1 << CAUSE_SUPERVISOR_CALL));
    CSR_WRITE(mideleg, SUPERVISOR_SOFTWARE | SUPERVISOR_TIMER | SUPERVISOR_DEVICES);
    CSR_WRITE(mcounteren, UINT32_MAX);
    CSR_WRITE(mie, MACHINE_SOFTWARE);
    if (hart_id == 0)
        devicetree_read(tree, SIZE_MAX, &board); // the kernel reads it too, and reports mistakes
    bool stands_alone = kernel_entry - firmware_start < firmware_end - firmware_start;
    CSR_WRITE(mepc, stands_alone ? record[RECORD_NEXT_ADDRESS] : (uintptr_t)kernel_entry);
    uintptr_t argument = hart_id == 0 ? (uintptr_t)tree : await_start(hart_id);
    CSR_CLEAR(mstatus, STATUS_MPP);
    CSR_SET(mstatus, STATUS_MPP_SUPERVISOR);

    register uintptr_t a0 __asm__("a0") = hart_id, a1 __asm__("a1") = argument;
    __asm__ volatile("mret" : : "r"(a0), "r"(a1) : "memory");
    __builtin_unreachable();
}
