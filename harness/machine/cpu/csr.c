// The control and status registers.
#include "machine/cpu/state.h"

enum {
    FFLAGS = 0x001,
    FRM = 0x002,
    FCSR = 0x003,
    SSTATUS = CPU_CSR_SSTATUS,
    SIE = 0x104,
    STVEC = 0x105,
    SCOUNTEREN = 0x106,
    SENVCFG = 0x10a,
    SSCRATCH = 0x140,
    SEPC = 0x141,
    SCAUSE = 0x142,
    STVAL = 0x143,
    SIP = 0x144,
    STIMECMP = 0x14d,
    STIMECMPH = 0x15d,
    SATP = 0x180,
    MSTATUS = 0x300,
    MISA = 0x301,
    MEDELEG = 0x302,
    MIDELEG = 0x303,
    MIE = 0x304,
    MTVEC = 0x305,
    MCOUNTEREN = 0x306,
    MENVCFG = 0x30a,
    MSTATUSH = 0x310,
    MENVCFGH = 0x31a,
    MCOUNTINHIBIT = 0x320,
    MHPMEVENT3 = 0x323,
    MHPMEVENT31 = 0x33f,
    MSCRATCH = 0x340,
    MEPC = 0x341,
    MCAUSE = 0x342,
    MTVAL = 0x343,
    MIP = 0x344,
    PMPCFG0 = 0x3a0,
    PMPADDR0 = 0x3b0,
    TSELECT = 0x7a0,
    TINFO = 0x7a4,
    MCYCLE = 0xb00,
    MINSTRET = 0xb02,
    CYCLE = 0xc00,
    TIME = 0xc01,
    INSTRET = 0xc02,
    MVENDORID = 0xf11,
    MHARTID = 0xf14,
    MCONFIGPTR = 0xf15,

    COUNTERS = 32,
    COUNTER_HIGH = 0x80, // from a counter's number to that of its upper half
};

enum {
    MSTATUS_FIELDS = CPU_SSTATUS_FIELDS | CPU_STATUS_MIE | CPU_STATUS_MPIE | CPU_STATUS_MPP |
                     CPU_STATUS_MPRV | CPU_STATUS_TVM | CPU_STATUS_TW | CPU_STATUS_TSR,
    RESERVED_MPP = 2 << CPU_STATUS_MPP_SHIFT,
    SUPERVISOR_INTERRUPTS = 0x222,
    ALL_INTERRUPTS = 0xaaa,
    DELEGABLE_EXCEPTIONS = 0xb3ff,
    EXTENSIONS = 0x14112d, // A, C, D, F, I, M, S and U
    ENVCFG_FIOM = 1,
    NO_SUCH_TRIGGER = 1,
};

#define ALL UINT64_MAX

// Most CSRs are a window onto one word of the hart.
struct window {
    uint64_t *word; // NULL if the CSR is not of this kind
    uint64_t visible, writable;
    unsigned shift;
};

static struct window plain(uint64_t *word, uint64_t writable)
{
    return (struct window){word, ALL, writable, 0};
}

static struct window upper_half(const struct cpu *cpu, struct window window)
{
    window.shift = 32;
    return cpu->options.xlen == 32 ? window : (struct window){0};
}

static struct window trap_window(struct cpu_hart *hart, unsigned number)
{
    struct cpu_trap_registers *registers = number >= MSTATUS ? &hart->machine : &hart->supervisor;
    switch (number) {
    case STVEC:
    case MTVEC:
        return plain(&registers->tvec, ALL);
    case SSCRATCH:
    case MSCRATCH:
        return plain(&registers->scratch, ALL);
    case SEPC:
    case MEPC:
        return plain(&registers->epc, ~UINT64_C(1));
    case SCAUSE:
    case MCAUSE:
        return plain(&registers->cause, ALL);
    case STVAL:
    case MTVAL:
        return plain(&registers->tval, ALL);
    default:
        return (struct window){0};
    }
}

static struct window counter_window(struct cpu *cpu, unsigned number)
{
    struct cpu_hart *hart = cpu->hart;
    unsigned low = number & ~COUNTER_HIGH;
    uint64_t *word = low == CYCLE || low == MCYCLE       ? &hart->mcycle
                     : low == INSTRET || low == MINSTRET ? &hart->minstret
                     : low == TIME                       ? &cpu->time
                                                         : NULL;
    return number & COUNTER_HIGH ? upper_half(cpu, plain(word, ALL)) : plain(word, ALL);
}

static struct window window_of(struct cpu *cpu, unsigned number)
{
    struct cpu_hart *hart = cpu->hart;
    uint64_t timer = hart->menvcfg & CPU_ENVCFG_STCE ? 1 << CPU_SUPERVISOR_TIMER : 0;
    switch (number) {
    case FFLAGS:
        return (struct window){&hart->fcsr, CPU_FCSR_FLAGS, CPU_FCSR_FLAGS, 0};
    case FRM:
        return (struct window){&hart->fcsr, ALL, 0xff & ~CPU_FCSR_FLAGS, CPU_FCSR_ROUNDING_SHIFT};
    case FCSR:
        return plain(&hart->fcsr, 0xff);
    case SSTATUS:
        return (struct window){&hart->mstatus, CPU_SSTATUS_FIELDS, CPU_SSTATUS_FIELDS, 0};
    case MSTATUS:
        return plain(&hart->mstatus, MSTATUS_FIELDS);
    case MSTATUSH:
        return upper_half(cpu, plain(&hart->mstatus, 0));
    case SIE:
        return (struct window){&hart->mie, hart->mideleg, hart->mideleg, 0};
    case MIE:
        return plain(&hart->mie, ALL_INTERRUPTS);
    case SIP:
        return plain(&hart->mip, hart->mideleg & 1 << CPU_SUPERVISOR_SOFTWARE);
    case MIP:
        return plain(&hart->mip, SUPERVISOR_INTERRUPTS & ~timer);
    case MEDELEG:
        return plain(&hart->medeleg, DELEGABLE_EXCEPTIONS);
    case MIDELEG:
        return plain(&hart->mideleg, SUPERVISOR_INTERRUPTS);
    case SCOUNTEREN:
        return plain(&hart->scounteren, UINT32_MAX);
    case MCOUNTEREN:
        return plain(&hart->mcounteren, UINT32_MAX);
    case MCOUNTINHIBIT:
        return plain(&hart->mcountinhibit, UINT32_MAX & ~CPU_COUNTER_TIME);
    case SENVCFG:
        return plain(&hart->senvcfg, ENVCFG_FIOM);
    case MENVCFG:
        return plain(&hart->menvcfg, ENVCFG_FIOM | CPU_ENVCFG_STCE);
    case MENVCFGH:
        return upper_half(cpu, plain(&hart->menvcfg, CPU_ENVCFG_STCE));
    case STIMECMP:
        return plain(&hart->stimecmp, ALL);
    case STIMECMPH:
        return upper_half(cpu, plain(&hart->stimecmp, ALL));
    case SATP:
        return plain(&hart->satp, ALL);
    default:
        return number >= MCYCLE ? counter_window(cpu, number) : trap_window(hart, number);
    }
}

static bool is_counter(const struct cpu *cpu, unsigned number, unsigned first)
{
    return number - first < COUNTERS ||
           (cpu->options.xlen == 32 && number - first - COUNTER_HIGH < COUNTERS);
}

static bool is_permitted(const struct cpu *cpu, unsigned number, bool writes)
{
    const struct cpu_hart *hart = cpu->hart;
    if (hart->privilege < cpu_field(number, 9, 8) || (writes && cpu_field(number, 11, 10) == 3))
        return false;
    if (number <= FCSR)
        return hart->mstatus & CPU_STATUS_FS;
    if (hart->privilege == CPU_MACHINE)
        return true;
    if (number == SATP)
        return !(hart->mstatus & CPU_STATUS_TVM);
    if (number == STIMECMP || number == STIMECMPH)
        return hart->menvcfg & CPU_ENVCFG_STCE && hart->mcounteren & CPU_COUNTER_TIME;
    uint64_t enabled = hart->mcounteren & (hart->privilege == CPU_USER ? hart->scounteren : ALL);
    return !is_counter(cpu, number, CYCLE) || enabled >> number % COUNTERS & 1;
}

static uint64_t read_window(const struct cpu *cpu, unsigned number, struct window window)
{
    switch (number) {
    case SSTATUS:
        return cpu_sstatus(cpu);
    case MSTATUS:
        return cpu->hart->mstatus | cpu_status_summary(cpu, CPU_STATUS_UXL_64 | CPU_STATUS_SXL_64);
    case SIP:
        return cpu_pending(cpu, cpu->hart) & cpu->hart->mideleg;
    case MIP:
        return cpu_pending(cpu, cpu->hart);
    default:
        return cpu_unsigned(cpu, (*window.word & window.visible) >> window.shift);
    }
}

static void write_satp(struct cpu *cpu, uint64_t value)
{
    const struct geometry *layout = cpu_satp_layout(cpu);
    struct satp satp = satp_split(layout, value);
    bool is_void = satp.mode != 0 && !cpu_geometry_for(cpu, value);
    satp.asid &= (1U << cpu->options.asid_bits) - 1;
    if (!is_void)
        cpu->hart->satp = satp_join(layout, satp);
    if (cpu->owner.satp_written)
        cpu->owner.satp_written(cpu->owner.context, cpu->hart_index, value, is_void);
}

// The instruction that writes a counter is counted afterwards, and must not show in it.
static uint64_t coming_count(const struct cpu *cpu, const uint64_t *word)
{
    const struct cpu_hart *hart = cpu->hart;
    return (word == &hart->mcycle && !(hart->mcountinhibit & CPU_COUNTER_CYCLE)) ||
           (word == &hart->minstret && !(hart->mcountinhibit & CPU_COUNTER_INSTRET));
}

static void write_window(struct cpu *cpu, unsigned number, struct window window, uint64_t clear,
                         uint64_t set)
{
    struct cpu_hart *hart = cpu->hart;
    uint64_t value = (*window.word & ~(clear << window.shift & window.writable)) |
                     (set << window.shift & window.writable);
    if (number == MSTATUS && (value & CPU_STATUS_MPP) == RESERVED_MPP)
        value = (value & ~(uint64_t)CPU_STATUS_MPP) | (hart->mstatus & CPU_STATUS_MPP);
    if ((number == STVEC || number == MTVEC) && value & 2) // a reserved mode
        return;
    if (number <= FCSR)
        hart->mstatus |= CPU_STATUS_FS;
    if (number == SATP)
        write_satp(cpu, value);
    else
        *window.word = value - coming_count(cpu, window.word);
}

static bool exchange_pmp(struct cpu *cpu, unsigned number, bool writes, uint64_t clear,
                         uint64_t set, uint64_t *old)
{
    struct cpu_pmp *pmp = &cpu->hart->pmp;
    if (number >= PMPADDR0) {
        *old = pmp->address[number - PMPADDR0];
        if (writes)
            cpu_pmp_write_address(pmp, number - PMPADDR0, (*old & ~clear) | set);
    } else {
        unsigned first = (number - PMPCFG0) * 4, count = cpu->options.xlen / 8;
        if (first >= CPU_PMP_ENTRIES || first % count)
            return false;
        *old = 0;
        for (unsigned i = 0; i < count; i++)
            *old |= (uint64_t)pmp->config[first + i] << 8 * i;
        for (unsigned i = 0; writes && i < count; i++)
            cpu_pmp_write_config(pmp, first + i, ((*old & ~clear) | set) >> 8 * i);
    }
    cpu_follow_pmp(cpu, cpu->hart_index);
    return true;
}

// These ignore writes. The event counters count nothing, and there are no debug triggers.
static bool read_constant(const struct cpu *cpu, unsigned number, uint64_t *value)
{
    uint64_t width = (uint64_t)(cpu->options.xlen / 32) << (cpu->options.xlen - 2);
    *value = number == MISA ? width | EXTENSIONS : number == MHARTID ? cpu->hart_index : 0;
    if (number == TINFO)
        *value = NO_SUCH_TRIGGER;
    return number == MISA || (number >= MVENDORID && number <= MCONFIGPTR) ||
           (number >= MHPMEVENT3 && number <= MHPMEVENT31) ||
           (number >= TSELECT && number <= TINFO) || is_counter(cpu, number, CYCLE) ||
           (is_counter(cpu, number, MCYCLE) && number % COUNTERS != TIME % COUNTERS);
}

bool cpu_csr(struct cpu *cpu, unsigned number, bool writes, uint64_t clear, uint64_t set,
             uint64_t *old)
{
    if (!is_permitted(cpu, number, writes))
        return false;
    clear = cpu_unsigned(cpu, clear);
    set = cpu_unsigned(cpu, set);
    if (number >= PMPCFG0 && number < PMPADDR0 + CPU_PMP_ENTRIES)
        return exchange_pmp(cpu, number, writes, clear, set, old);
    struct window window = window_of(cpu, number);
    if (!window.word)
        return read_constant(cpu, number, old);
    *old = read_window(cpu, number, window);
    if (writes)
        write_window(cpu, number, window, clear, set);
    cpu->disturbed |= writes;
    return true;
}
