// One access through entries that the host made up, to learn what QEMU's MMU does with them.
#include "agent.h"

#include "access.h"
#include "common/riscv.h"
#include "hw.h"

enum {
    LUI_A1 = 0x5b7, // the immediate goes above it
    LUI_SHIFT = 12,
    EBREAK = 0x00100073,
    MARK = 0x4b52414d,
};

struct cell {
    uint32_t number, stop;
};

static volatile struct cell *const cells = (struct cell *)(uintptr_t)PROBE_CELLS;

// A QEMU that probes is not used for traces, which would overwrite this.
static void prepare_once(void)
{
    static bool prepared;
    if (prepared)
        return;
    prepared = true;
    for (uint32_t i = 0; i < PROBE_CELLS_SIZE / PROBE_CELL_SIZE; i++)
        cells[i] = (struct cell){i << LUI_SHIFT | LUI_A1, EBREAK};
    hw_fence_i();
    access_confine((struct kernel_span[]){{PROBE_TABLES, PROBE_TABLES + PROBE_TABLES_SIZE},
                                          {PROBE_CELLS, PROBE_CELLS + PROBE_CELLS_SIZE},
                                          {PROBE_VOID, PROBE_VOID + PROBE_VOID_SIZE}});
}

// Each kind of access leaves the cell's number in the same bits. A store counts only if its mark is
// really in that cell.
static uint64_t landing_place(enum operation operation, uintptr_t value)
{
    volatile struct cell *cell = &cells[(uint32_t)value >> LUI_SHIFT];
    bool marked = cell->stop == MARK;
    if (marked)
        cell->stop = EBREAK;
    return marked == (operation == OP_STORE) ? (uintptr_t)cell : 0;
}

void probe_run(const struct agent_probe *probe, struct probe_reply *reply)
{
    prepare_once();
    paging_select(SV32 + (probe->mode - MODE_SV32));
    for (unsigned i = 0; i < probe->entry_count; i++)
        entry_write(probe->entries[i].place, probe->entries[i].value);

    struct trap trap = access_make(&(struct access){
        .root = paddr(probe->root),
        .satp = satp_make(paddr(probe->root), 0),
        .status = (probe->supervisor ? STATUS_MPP_SUPERVISOR : 0) | (probe->sum ? STATUS_SUM : 0) |
                  (probe->mxr ? STATUS_MXR : 0),
        .stub = probe->operation == OP_LOAD    ? load_cell
                : probe->operation == OP_STORE ? store_cell
                                               : NULL,
        .address = (uintptr_t)probe->address,
        .value = MARK,
    });
    reply->cause = trap.cause;
    if (trap.cause == CAUSE_BREAKPOINT)
        reply->address = landing_place(probe->operation, trap.value);
    else // a store aims at the cell's second word
        reply->address = trap.address - (probe->operation == OP_STORE ? sizeof(uint32_t) : 0);

    for (unsigned i = 0; i < probe->entry_count; i++)
        reply->entries[i] = entry_read(probe->entries[i].place);
    for (unsigned i = 0; i < probe->entry_count; i++)
        entry_write(probe->entries[i].place, 0);
}
