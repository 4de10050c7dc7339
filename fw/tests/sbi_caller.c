// Stands in for the kernel on three harts, and checks that the firmware under it follows the SBI
// specification.
#include "common/devices.h"
#include "common/library.h"
#include "common/riscv.h"
#include "common/sbi.h"

_Noreturn void kernel_main(uintptr_t hart_id, uintptr_t argument);
_Noreturn void trap_in_kernel(void);
void kernel_entry(void);

enum {
    HARTS = 3,
    UNKNOWN = 0x08123456, // as an extension, a function or a hart
};

static volatile struct {
    uintptr_t opaque;
    unsigned interrupts;
    bool must_stop;
} harts[HARTS];

static void expect(bool condition, const char *what)
{
    if (!condition) {
        uart_write(what, string_length(what));
        power_off(1);
    }
}

void trap_in_kernel(void)
{
    expect(false, "no call traps");
    __builtin_unreachable();
}

static bool take_interrupt(void)
{
    bool pending = CSR_READ(sip) & SUPERVISOR_SOFTWARE;
    if (pending)
        CSR_CLEAR(sip, SUPERVISOR_SOFTWARE);
    return pending;
}

static _Noreturn void count_interrupts(uintptr_t id, uintptr_t opaque)
{
    CSR_WRITE(sie, SUPERVISOR_SOFTWARE);
    take_interrupt();
    harts[id].opaque = opaque;
    for (;;) {
        while (!take_interrupt())
            wait_for_interrupt();
        if (harts[id].must_stop) {
            sbi_call(SBI_HARTS, SBI_HART_STOP, 0, 0, 0);
            expect(false, "a stop does not return");
        }
        harts[id].interrupts++;
    }
}

static void check_base(void)
{
    static const uintptr_t extensions[] = {SBI_BASE, SBI_TIMER, SBI_IPI, SBI_HARTS};
    for (uintptr_t function = SBI_BASE_VERSION; function <= SBI_BASE_PROCESSOR; function++)
        expect(sbi_call(SBI_BASE, function, 0, 0, 0).error == 0, "Base has all its functions");
    expect(sbi_call(SBI_BASE, SBI_BASE_VERSION, 0, 0, 0).value >= 2, "the version is 0.2 or later");
    for (size_t i = 0; i < COUNT_OF(extensions); i++)
        expect(sbi_call(SBI_BASE, SBI_BASE_PROBE, extensions[i], 0, 0).value &&
                   sbi_call(extensions[i], UNKNOWN, 0, 0, 0).error == SBI_NOT_SUPPORTED,
               "each extension is found, and refuses an unknown function");
    expect(!sbi_call(SBI_BASE, SBI_BASE_PROBE, UNKNOWN, 1, 0).value &&
               sbi_call(UNKNOWN, 0, 0, 0, 0).error == SBI_NOT_SUPPORTED,
           "an unknown extension is not found");
}

static intptr_t try_to_start(uintptr_t id, uintptr_t address, uintptr_t opaque)
{
    return sbi_call(SBI_HARTS, SBI_HART_START, id, address, opaque).error;
}

static uintptr_t status_of(uintptr_t id)
{
    return sbi_call(SBI_HARTS, SBI_HART_STATUS, id, 0, 0).value;
}

static void start(uintptr_t id, uintptr_t opaque)
{
    while (status_of(id) != SBI_STOPPED)
        continue;
    harts[id].opaque = harts[id].must_stop = 0;
    expect(try_to_start(id, 0x80000000, 0) == SBI_INVALID_ADDRESS, "no hart starts in firmware");
    expect(try_to_start(id, (uintptr_t)kernel_entry, opaque) == 0, "a stopped hart starts");
    while (!harts[id].opaque)
        continue;
    expect(harts[id].opaque == opaque, "it gets `opaque` in a1");
    expect(status_of(id) == SBI_STARTED &&
               try_to_start(id, (uintptr_t)kernel_entry, 0) == SBI_ALREADY_AVAILABLE,
           "it does not start twice");
}

static void interrupt(uintptr_t mask, uintptr_t first_id, uintptr_t awaited, unsigned total)
{
    expect(sbi_call(SBI_IPI, 0, mask, first_id, 0).error == 0, "an IPI is sent");
    while (harts[awaited].interrupts < total)
        continue;
}

static void check_harts(uintptr_t self)
{
    uintptr_t first = (self + 1) % HARTS, second = (self + 2) % HARTS;
    expect(try_to_start(HARTS, (uintptr_t)kernel_entry, 0) == SBI_INVALID_PARAMETER &&
               sbi_call(SBI_HARTS, SBI_HART_STATUS, HARTS, 0, 0).error == SBI_INVALID_PARAMETER &&
               sbi_call(SBI_IPI, 0, 1, UNKNOWN, 0).error == SBI_INVALID_PARAMETER,
           "a hart that does not exist is refused");
    start(first, UINTPTR_MAX - 1);
    interrupt(0, SBI_ALL_HARTS, first, 1);
    while (!take_interrupt())
        continue;
    expect(status_of(second) == SBI_STOPPED, "an IPI to all harts starts none");

    start(second, 2);
    interrupt(1U << second, 0, second, 1);
    expect(harts[first].interrupts == 1 && !take_interrupt(), "a mask names only its harts");
    harts[first].must_stop = true;
    interrupt(1, first, first, 0);
    start(first, 3);
}

void kernel_main(uintptr_t hart_id, uintptr_t argument)
{
    static bool is_booted;
    if (is_booted)
        count_interrupts(hart_id, argument);
    is_booted = true;
    check_base();
    check_harts(hart_id);
    power_off(0);
}
