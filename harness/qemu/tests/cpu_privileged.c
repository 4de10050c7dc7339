// Cases of the privileged architecture. M mode could wreck the runner, so these are drawn with more
// care than the rest.
#include "qemu/tests/cpu_cases.h"

#include "base/memory.h"
#include "machine/cpu/tests/assemble.h"

enum {
    // The runner needs to see a failed fetch and the ecall at stvec.
    DELEGABLE = 0xa1fd,
    SUPERVISOR_INTERRUPTS = 0x222,
    PMP_LOCKED = 0x80,
    PMP_TOP_OF_RANGE = 0x08,
    PMP_NAPOT = 0x18,
    FIRST_RESULT = 16, // instructions write only the registers from here on
    STATUS_FIELDS = CPU_STATUS_SIE | CPU_STATUS_SPIE | CPU_STATUS_MPIE | CPU_STATUS_SPP |
                    CPU_STATUS_FS | CPU_STATUS_SUM | CPU_STATUS_MXR | CPU_STATUS_TVM |
                    CPU_STATUS_TW | CPU_STATUS_TSR,
};

static const struct geometry *geometry_for(unsigned xlen)
{
    return geometry_of(xlen == 32 ? MODE_SV32 : MODE_SV39);
}

static void put_entry(const struct geometry *geometry, uint8_t *table, unsigned level,
                      uint64_t address, uint64_t physical, unsigned flags)
{
    uint64_t entry = physical >> FRAME_SHIFT << ENTRY_FRAME_SHIFT | flags;
    memcpy(table + geometry_index(geometry, address, level) * geometry->entry_bytes, &entry,
           geometry->entry_bytes);
}

void case_prepare(unsigned xlen, uint8_t *ram)
{
    const struct geometry *geometry = geometry_for(xlen);
    for (unsigned level = 1; level < geometry->levels; level++) {
        uint64_t table = GUEST_TABLES + level * FRAME_SIZE;
        put_entry(geometry, ram + (table - GUEST_RAM), level, GUEST_RAM, table - FRAME_SIZE,
                  ENTRY_V);
    }
    for (unsigned offset = 0; offset < FRAME_SIZE; offset += 4)
        memcpy(ram + (GUEST_VECTOR - GUEST_RAM) + offset, &(uint32_t){ECALL}, 4);
}

static unsigned any_privilege(struct case_maker *maker)
{
    return CASE_PICK(maker, CPU_USER, CPU_SUPERVISOR, CPU_MACHINE);
}

static unsigned result_register(struct case_maker *maker)
{
    return FIRST_RESULT + case_below(maker, CPU_REGISTERS - FIRST_RESULT);
}

static void add_paging(struct case_maker *maker, struct guest_case *made, unsigned privilege)
{
    const struct geometry *geometry = geometry_for(maker->xlen);
    unsigned user = privilege == CPU_USER ? ENTRY_U : 0;
    made->satp =
        satp_join(geometry, (struct satp){geometry->satp_mode, case_below(maker, 4),
                                          GUEST_TABLES + (geometry->levels - 1) * FRAME_SIZE});
    put_entry(geometry, made->leaves, 0, GUEST_CODE, GUEST_CODE, ENTRY_V | ENTRY_X | user);
    put_entry(geometry, made->leaves, 0, GUEST_VECTOR, GUEST_VECTOR, ENTRY_V | ENTRY_X);
    for (uint64_t page = GUEST_DATA; page < GUEST_DATA + 2 * FRAME_SIZE; page += FRAME_SIZE) {
        unsigned flags = case_below(maker, 256);
        flags |= CASE_PICK(maker, 0, ENTRY_V, ENTRY_V | ENTRY_R | ENTRY_W | user);
        put_entry(geometry, made->leaves, 0, page, page, flags);
    }
}

// Where accesses and PMP entries go. A locked entry binds the runner too, so it keeps off the
// window.
static uint64_t busy_area(const struct case_maker *maker)
{
    return maker->may_lock ? GUEST_DATA : GUEST_WINDOW;
}

// Departure: QEMU keeps W without R, which is reserved.
static void add_pmp(struct case_maker *maker, struct guest_case *made)
{
    uint64_t *addresses[] = {&made->pmpaddr0, &made->pmpaddr1, &made->pmpaddr2, &made->pmpaddr3};
    for (unsigned i = 0; i < COUNT_OF(addresses); i++) {
        uint64_t config = CASE_PICK(maker, 0, 1, 3, 4, 5, 7) | case_below(maker, 4) << 3;
        *addresses[i] = (busy_area(maker) + case_below(maker, DATA_BYTES)) / 4;
        if ((config & PMP_NAPOT) == PMP_NAPOT) // small enough to stay in the window
            *addresses[i] &= ~UINT64_C(8);
        if (i == 0 && (config & PMP_NAPOT) == PMP_TOP_OF_RANGE) // it would start at 0
            config -= PMP_TOP_OF_RANGE;
        if (maker->may_lock && random_one_in(&maker->random, 50))
            config |= PMP_LOCKED;
        made->pmpcfg0 |= config << 8 * i;
    }
}

static uint32_t any_access(struct case_maker *maker)
{
    unsigned base = 2 + case_below(maker, FIRST_RESULT - 2), data = result_register(maker);
    unsigned width = case_below(maker, maker->xlen == 64 ? 4 : 3);
    int32_t offset = (int32_t)case_below(maker, 8) >> width << width;
    switch (case_below(maker, 5)) {
    case 0:
        return type_i(0x2f, MAXIMUM(width, 2), data, base, CASE_PICK(maker, 0, 1, 2) << 7);
    case 1:
    case 2:
        return type_s(0x23, width, base, data, offset);
    default:
        return type_i(0x03, width, data, base, offset);
    }
}

void case_make_memory(struct case_maker *maker, struct guest_case *made)
{
    unsigned privilege = any_privilege(maker);
    made->mstatus = (random_next(&maker->random) & (CPU_STATUS_SUM | CPU_STATUS_MXR)) |
                    privilege << CPU_STATUS_MPP_SHIFT;
    made->medeleg = random_one_in(&maker->random, 4) ? DELEGABLE : 0;
    if (case_below(maker, 3))
        add_paging(maker, made, privilege);
    // Departure: QEMU shows PMP only the first and the last byte of a misaligned access.
    bool has_pmp = maker->may_lock || case_below(maker, 2);
    if (has_pmp)
        add_pmp(maker, made);
    for (unsigned i = 2; i < FIRST_RESULT; i++) {
        uint64_t offset =
            CASE_PICK(maker, case_below(maker, DATA_BYTES - 16), DATA_BYTES / 2 - i / 2);
        made->x[i] = (busy_area(maker) + offset) & -(has_pmp ? 8 : CASE_PICK(maker, 1, 4, 8));
    }
    // Departure: QEMU caches PMP's answer for a whole page even if an entry covers only a part of
    // it, so a fence goes before each access. In U mode its trap does no harm.
    for (unsigned i = 0; i < COUNT_OF(made->code); i++)
        made->code[i] = i % 2 ? any_access(maker) : SFENCE_VMA(ZERO, ZERO);
    made->x[RA] = CPU_STATUS_MPRV | case_below(maker, 2) << CPU_STATUS_MPP_SHIFT;
    if (privilege == CPU_MACHINE && case_below(maker, 4))
        made->code[0] = CSRRS(ZERO, CSR_MSTATUS, RA);
}

enum handling {
    FREE,     // a case may leave anything in it
    RESTORED, // the next instruction puts its value back
    UNSEEN,   // only whether it can be read is compared
};

// Departures: in each of these the specification leaves a choice, and QEMU keeps bits that we do
// not.
#define ALL UINT64_MAX
#define NO_ODD_PC (~UINT64_C(1))
#define NO_OTHER_STATUS (~UINT64_C(0xc300000600))         // of the hypervisor and vectors, and UXL
#define NO_OTHER_INTERRUPTS (~UINT64_C(0x3444))           // of the hypervisor and event counters
#define NO_OTHER_EXCEPTIONS (~UINT64_C(0xf00c00))         // of the hypervisor, and M mode's ecall
#define NO_OTHER_SETTINGS (~UINT64_C(0x40000000400000f0)) // of cache blocks and Svpbmt
#define NO_LONG_ADDRESS ((UINT64_C(1) << 54) - 1)

static const struct csr {
    unsigned first, last;
    enum handling handling;
    uint64_t written; // the bits that an operand may have
} csrs[] = {
    {0x001, 0x003, FREE, ALL},                     // fflags, frm, fcsr
    {0x100, 0x100, FREE, NO_OTHER_STATUS},         // sstatus
    {0x104, 0x104, FREE, ALL},                     // sie
    {0x105, 0x105, RESTORED, ALL},                 // stvec
    {0x106, 0x106, FREE, UINT32_MAX},              // scounteren
    {0x10a, 0x10a, RESTORED, NO_OTHER_SETTINGS},   // senvcfg
    {0x140, 0x140, FREE, ALL},                     // sscratch
    {0x141, 0x141, FREE, NO_ODD_PC},               // sepc
    {0x142, 0x144, FREE, ALL},                     // scause, stval, sip
    {0x14d, 0x14d, UNSEEN, 0},                     // stimecmp
    {0x15d, 0x15d, UNSEEN, 0},                     // stimecmph
    {0x180, 0x180, RESTORED, ALL},                 // satp
    {0x300, 0x300, FREE, NO_OTHER_STATUS},         // mstatus
    {0x301, 0x301, FREE, 0},                       // misa
    {0x302, 0x302, RESTORED, NO_OTHER_EXCEPTIONS}, // medeleg
    {0x303, 0x304, FREE, NO_OTHER_INTERRUPTS},     // mideleg, mie
    {0x305, 0x305, RESTORED, ALL},                 // mtvec
    {0x306, 0x306, FREE, UINT32_MAX},              // mcounteren
    {0x30a, 0x30a, RESTORED, NO_OTHER_SETTINGS},   // menvcfg
    {0x310, 0x310, FREE, NO_OTHER_STATUS >> 32},   // mstatush
    {0x31a, 0x31a, RESTORED, NO_OTHER_SETTINGS},   // menvcfgh
    {0x320, 0x33f, UNSEEN, 0},                     // mcountinhibit, mhpmevent
    {0x340, 0x340, RESTORED, ALL},                 // mscratch
    {0x341, 0x341, FREE, NO_ODD_PC},               // mepc
    {0x342, 0x343, FREE, ALL},                     // mcause, mtval
    {0x344, 0x344, FREE, NO_OTHER_INTERRUPTS},     // mip
    {0x3a0, 0x3a4, UNSEEN, 0},                     // pmpcfg
    {0x3bc, 0x3c0, RESTORED, NO_LONG_ADDRESS},     // pmpaddr
    {0x7a0, 0x7a5, UNSEEN, 0},                     // debug triggers
    {0xb00, 0xb1f, UNSEEN, 0},                     // M mode's counters
    {0xb80, 0xb9f, UNSEEN, 0},                     // their upper halves
    {0xc00, 0xc02, UNSEEN, 0},                     // cycle, time, instret
    {0xc03, 0xc20, UNSEEN, 0},                     // the event counters
    {0xc80, 0xc9f, UNSEEN, 0},                     // their upper halves
    {0xf10, 0xf16, UNSEEN, 0},                     // the identifiers
    {0x000, 0xfff, UNSEEN, 0},                     // which others exist
};

// Fills two words of code, and takes `source` for its operand.
static void add_csr(struct case_maker *maker, struct guest_case *made, uint32_t *code,
                    unsigned source)
{
    const struct csr *csr = &csrs[case_below(maker, COUNT_OF(csrs))];
    unsigned number = csr->first + case_below(maker, csr->last - csr->first + 1);
    unsigned old = result_register(maker), funct3 = CASE_PICK(maker, 1, 1, 2, 3, 5, 6, 7);
    made->x[source] &= csr->written;
    // Departure: QEMU lets MPP hold 2, which is no privilege.
    if (number == CSR_MSTATUS && made->x[source] & CPU_STATUS_MPP)
        made->x[source] |= CPU_STATUS_MPP;
    unsigned operand = funct3 < 4 ? source : case_below(maker, 32) & csr->written;
    code[0] = type_i(0x73, funct3, old, case_below(maker, 8) ? operand : 0, number);
    code[1] = CSRR(result_register(maker), number);
    if (csr->handling == RESTORED)
        code[1] = CSRRW(result_register(maker), number, old);
    if (csr->handling == UNSEEN) {
        code[0] = CSRR(ZERO, number);
        code[1] = number >= 0xc00 ? CSRW(number, source) : NOP;
    }
}

static uint32_t system_instruction(struct case_maker *maker)
{
    uint32_t move = type_i(0x53, 0, 1, 1, 0xf00); // fmv.w.x makes FS dirty
    return CASE_PICK(maker, ECALL, EBREAK, SRET, MRET, WFI, FENCE_I, move, move,
                     SFENCE_VMA(case_below(maker, 32), case_below(maker, 32)));
}

void case_make_system(struct case_maker *maker, struct guest_case *made)
{
    struct random *random = &maker->random;
    made->mstatus = (random_next(random) & STATUS_FIELDS) | any_privilege(maker)
                                                                << CPU_STATUS_MPP_SHIFT;
    made->medeleg = random_one_in(random, 3) ? random_next(random) & DELEGABLE : 0;
    made->mideleg = random_next(random) & SUPERVISOR_INTERRUPTS;
    made->mie = random_next(random) & SUPERVISOR_INTERRUPTS;
    made->mip = random_one_in(random, 3) ? random_next(random) & SUPERVISOR_INTERRUPTS : 0;
    made->stvec += case_below(maker, 2);
    made->sepc = GUEST_ENTRY + CODE_BYTES - 8 * case_below(maker, 3);
    made->mcounteren = (uint32_t)random_next(random);
    made->scounteren = (uint32_t)random_next(random);
    for (unsigned i = 0; i < COUNT_OF(made->code); i += 2) {
        made->x[1 + i / 2] = CASE_PICK(maker, made->x[1 + i / 2], random_next(random));
        add_csr(maker, made, &made->code[i], 1 + i / 2);
        if (random_one_in(random, 6)) {
            made->code[i] = system_instruction(maker);
            made->code[i + 1] = NOP;
        }
    }
}
