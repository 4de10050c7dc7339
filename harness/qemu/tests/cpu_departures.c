// The departures of QEMU 7.2 that show only as a case runs. The rest are where cases are made.
#include "qemu/tests/cpu_cases.h"

#include "machine/cpu/tests/assemble.h"

static bool is_store_conditional(uint32_t bits)
{
    return (bits & 0xf800007f) == 0x1800002f;
}

static bool is_ctzw(uint32_t bits)
{
    return (bits & 0xfff0707f) == 0x6010101b;
}

static bool sets_or_clears(uint32_t bits)
{
    return (bits & 0x607f) == 0x2073;
}

// vstimecmp or vstimecmph.
static bool reads_guest_timer(uint32_t bits)
{
    return (bits & 0xfef0707f) == CSRR(ZERO, 0x24d);
}

bool case_instruction_departs(const struct cpu_hart *hart, uint32_t bits)
{
    uint64_t first = hart->x[bits >> 15 & 31];
    // Departure: to QEMU, setting or clearing no bits of a CSR is never a write, so FS stays clean.
    if (sets_or_clears(bits) && (bits >> 15 & 31) != ZERO && first == 0)
        return true;
    // Departure: QEMU has the hypervisor's timer even when it has no hypervisor.
    if (reads_guest_timer(bits))
        return true;
    // Departure: QEMU leaves MPRV set on a return to a lower mode.
    if ((bits == MRET || bits == SRET) && hart->mstatus & CPU_STATUS_MPRV)
        return true;
    // Departure: QEMU's ctzw goes on counting in the upper word.
    return is_ctzw(bits) && first != 0 && (uint32_t)first == 0;
}

bool case_trap_departs(const struct cpu_hart *hart, uint32_t bits, const struct cpu_trap *trap)
{
    // Departure: QEMU takes the interrupt with the lowest number, and not the most urgent.
    uint64_t rivals =
        hart->mip & hart->mie & (trap->to == CPU_MACHINE ? ~hart->mideleg : hart->mideleg);
    if (trap->interrupt)
        return rivals & ((1U << trap->cause) - 1);
    // Departure: in QEMU an sc that has no reservation fails without looking at its address.
    return is_store_conditional(bits) && trap->cause != CPU_ILLEGAL_INSTRUCTION;
}
