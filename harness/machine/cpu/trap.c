// Taking traps and returning from them.
#include "machine/cpu/state.h"

enum {
    TVEC_MODE = 3,
    TVEC_VECTORED = 1,
};

static void set_status(struct cpu_hart *hart, uint64_t field, bool value)
{
    hart->mstatus = value ? hart->mstatus | field : hart->mstatus & ~field;
}

static void push_status(struct cpu_hart *hart, enum cpu_privilege level)
{
    if (level == CPU_MACHINE) {
        set_status(hart, CPU_STATUS_MPIE, hart->mstatus & CPU_STATUS_MIE);
        set_status(hart, CPU_STATUS_MIE | CPU_STATUS_MPP, false);
        hart->mstatus |= (uint64_t)hart->privilege << CPU_STATUS_MPP_SHIFT;
    } else {
        set_status(hart, CPU_STATUS_SPIE, hart->mstatus & CPU_STATUS_SIE);
        set_status(hart, CPU_STATUS_SIE, false);
        set_status(hart, CPU_STATUS_SPP, hart->privilege == CPU_SUPERVISOR);
    }
    hart->privilege = level;
}

static void take(struct cpu *cpu, struct cpu_trap trap)
{
    struct cpu_hart *hart = cpu->hart;
    bool delegated = (trap.interrupt ? hart->mideleg : hart->medeleg) >> trap.cause & 1;
    trap.pc = cpu_unsigned(cpu, hart->pc);
    trap.from = hart->privilege;
    trap.to = delegated && trap.from != CPU_MACHINE ? CPU_SUPERVISOR : CPU_MACHINE;

    struct cpu_trap_registers *registers =
        trap.to == CPU_MACHINE ? &hart->machine : &hart->supervisor;
    registers->epc = trap.pc & ~UINT64_C(1);
    registers->cause = (uint64_t)trap.interrupt << (cpu->options.xlen - 1) | trap.cause;
    registers->tval = trap.value;
    push_status(hart, trap.to);

    bool vectored = trap.interrupt && (registers->tvec & TVEC_MODE) == TVEC_VECTORED;
    hart->pc = cpu_unsigned(cpu, (registers->tvec & ~(uint64_t)TVEC_MODE) +
                                     (vectored ? 4 * trap.cause : 0));
    hart->waiting = hart->reserved = hart->past_breakpoint = false;
    cpu->disturbed = true;
    if (cpu->owner.trapped)
        cpu->owner.trapped(cpu->owner.context, cpu->hart_index, &trap);
}

enum cpu_outcome cpu_raise(struct cpu *cpu, unsigned cause, uint64_t value, enum mmu_fault reason)
{
    take(cpu,
         (struct cpu_trap){.cause = cause, .value = cpu_unsigned(cpu, value), .reason = reason});
    return CPU_TRAPPED;
}

void cpu_return_from(struct cpu *cpu, enum cpu_privilege level)
{
    struct cpu_hart *hart = cpu->hart;
    if (level == CPU_MACHINE) {
        hart->privilege = (hart->mstatus & CPU_STATUS_MPP) >> CPU_STATUS_MPP_SHIFT;
        set_status(hart, CPU_STATUS_MIE, hart->mstatus & CPU_STATUS_MPIE);
        set_status(hart, CPU_STATUS_MPIE, true);
        set_status(hart, CPU_STATUS_MPP, false);
        cpu->next_pc = hart->machine.epc;
    } else {
        hart->privilege = hart->mstatus & CPU_STATUS_SPP ? CPU_SUPERVISOR : CPU_USER;
        set_status(hart, CPU_STATUS_SIE, hart->mstatus & CPU_STATUS_SPIE);
        set_status(hart, CPU_STATUS_SPIE, true);
        set_status(hart, CPU_STATUS_SPP, false);
        cpu->next_pc = hart->supervisor.epc;
    }
    if (hart->privilege != CPU_MACHINE)
        set_status(hart, CPU_STATUS_MPRV, false);
    hart->reserved = false;
    cpu->disturbed = true;
    if (hart->privilege == CPU_USER && cpu->stops_in_user)
        cpu_end(cpu, CPU_ENTERED_USER);
}

uint64_t cpu_takeable(const struct cpu *cpu)
{
    const struct cpu_hart *hart = cpu->hart;
    uint64_t ready = cpu_pending(cpu, hart) & hart->mie;
    if (ready & ~hart->mideleg &&
        (hart->privilege != CPU_MACHINE || hart->mstatus & CPU_STATUS_MIE))
        return ready & ~hart->mideleg;
    if (hart->privilege == CPU_USER ||
        (hart->privilege == CPU_SUPERVISOR && hart->mstatus & CPU_STATUS_SIE))
        return ready & hart->mideleg;
    return 0;
}

void cpu_interrupt(struct cpu *cpu, uint64_t takeable)
{
    static const enum cpu_interrupt by_urgency[] = {
        CPU_MACHINE_EXTERNAL,    CPU_MACHINE_SOFTWARE,    CPU_MACHINE_TIMER,
        CPU_SUPERVISOR_EXTERNAL, CPU_SUPERVISOR_SOFTWARE, CPU_SUPERVISOR_TIMER,
    };
    size_t i = 0;
    while (i + 1 < COUNT_OF(by_urgency) && !(takeable >> by_urgency[i] & 1))
        i++;
    take(cpu, (struct cpu_trap){.interrupt = true, .cause = by_urgency[i]});
}
