// The inside of the CPU: its state, and what its files offer each other.
#pragma once

#include "base/memory.h"
#include "machine/cpu/compiler/executable.h"
#include "machine/cpu/cpu.h"

enum {
    CPU_LINES = FRAME_SIZE >> CPU_LINE_SHIFT,
    CPU_SLOTS = ENTRY_LIMIT,
    CPU_VIEWS_PER_HART = 16, // all harts' views together have one bit each in a uint64_t
    CPU_ARENA_CHUNKS = 256,
    CPU_FRAME_BUCKETS = 1 << 14,
    CPU_BREAKPOINT_BUCKETS = 1 << 10,
};

struct cpu_op;

// The decoded code of one frame.
struct cpu_code {
    struct cpu_op *entries[FRAME_SIZE / 2]; // for each halfword where an instruction was decoded
    uint8_t source[FRAME_SIZE];             // what `lines` held then
    uint64_t lines;
    bool suspect; // one of `lines` was written, and has not been compared with `source` since
};

// What is known about a frame for which the owner has answered CPU_MEMORY.
struct cpu_frame {
    // The lines that a load, a store or an atomic may use with no other check. Lines that hold
    // code, walked entries or a reservation are left out for the last two, so that writes are
    // noticed.
    uint64_t direct[CPU_ATOMIC + 1];
    struct cpu_code *runnable; // `code`, if it may be entered with no other check

    uint64_t physical;
    uint8_t *bytes;
    uint64_t granted[CPU_USE_COUNT];
    bool in_granted, in_writable; // the CPU's lists of those names
    struct cpu_code *code;
    struct cpu_frame *next; // in its bucket

    uint64_t walkers;                 // the views that hold translations read from it
    uint64_t walked_lines;            // those for which `walked_words` is not 0
    uint16_t walked_words[CPU_LINES]; // a bit for each 4 bytes where such an entry starts
    bool is_upper_table;              // one of those entries covers more than a page
};

typedef VECTOR(struct cpu_frame *) cpu_frame_list;

// A cached translation, which PMP allows for the whole page.
struct cpu_slot {
    uint64_t page;    // virtual, extended as a register is; or CPU_NO_PAGE
    uintptr_t addend; // from there to the frame's bytes
    struct cpu_frame *frame;
};

#define CPU_NO_PAGE UINT64_MAX

// Memory as one hart sees it with one satp, privilege, SUM and MXR. Changing those only selects
// another view, so a system call loses no translation.
struct cpu_view {
    struct cpu_slot loads[CPU_SLOTS], stores[CPU_SLOTS], fetches[CPU_SLOTS];
    VECTOR(struct cpu_slot *) filled;
    cpu_frame_list tables; // those that have `bit` among their walkers
    uint64_t bit;
    uint64_t drops; // how often it has been emptied
};

// A place for a view. They are apart from the views so that looking through them is quick.
struct cpu_view_key {
    uint64_t satp, mode; // the mode is the privilege, SUM and MXR
    uint64_t used;       // when last, or 0 if the place is free
    struct cpu_view *view;
};

struct cpu_breakpoint {
    uint64_t physical;
    void *tag;
    bool enabled; // a cleared one is kept, as decoded code points to it
    struct cpu_breakpoint *next;
};

// Addresses near sp that compiled code may load and store with no other check. It only sums up
// slots and `direct`, and is emptied whenever those may be about to change.
struct cpu_window {
    uint64_t start, length; // within one page
    uintptr_t addend;
};

struct cpu {
    // Where the hart is running. The page is virtual, and extended as a register is.
    uint64_t page;
    struct cpu_frame *frame;
    struct cpu_view *fetch_view;
    unsigned spare_bits;  // 64 - xlen
    bool interrupt_waits; // one was pending and enabled in mie when the slice began
    struct cpu_window window;
    struct cpu_coverage coverage;
    uint8_t calls;                         // the top of `returns`, which wraps around
    struct cpu_op *returns[UINT8_MAX + 1]; // a guess at where each open call will return to

    struct cpu_hart *hart;
    unsigned hart_index;
    int64_t remaining; // of the current slice, when the counts were last brought up to date
    uint64_t next_pc;  // after the current instruction, once cpu_sync has been called for it

    // Something that decoded code takes for granted may have changed: a view, the code itself, a
    // pending interrupt or the time. After this instruction the run loop looks again.
    bool disturbed;
    bool ending;
    enum cpu_stop why;
    bool stops_in_user;

    uint64_t time;
    bool time_held;

    struct cpu_options options;
    struct cpu_owner owner;
    struct cpu_hart harts[CPU_HART_LIMIT];

    struct cpu_view_key views[CPU_HART_LIMIT * CPU_VIEWS_PER_HART];
    struct cpu_view_key *last_view[CPU_HART_LIMIT];
    uint64_t view_clock;
    struct cpu_pmp viewed_pmp[CPU_HART_LIMIT]; // what each hart's views were filled under

    // All decoded code, in chunks that fill in order. When the last is full, all start afresh.
    uint8_t *arena[CPU_ARENA_CHUNKS];
    size_t arena_used;          // bytes
    struct executable compiled; // from the ops in the arena, and cleared with it

    cpu_frame_list frames, granted, writable;
    struct cpu_frame *frame_buckets[CPU_FRAME_BUCKETS];
    struct cpu_breakpoint *breakpoint_buckets[CPU_BREAKPOINT_BUCKETS];
};

// The low xlen bits, as an integer register holds them.
static inline uint64_t cpu_signed(const struct cpu *cpu, uint64_t value)
{
    return (uint64_t)((int64_t)(value << cpu->spare_bits) >> cpu->spare_bits);
}

// The low xlen bits, as pc and the CSRs hold them.
static inline uint64_t cpu_unsigned(const struct cpu *cpu, uint64_t value)
{
    return value & UINT64_MAX >> cpu->spare_bits;
}

// All the modes of one width lay out satp alike.
static inline const struct geometry *cpu_satp_layout(const struct cpu *cpu)
{
    return geometry_of(cpu->options.xlen == 32 ? MODE_SV32 : MODE_SV39);
}

static inline uint64_t cpu_extend(uint64_t value, unsigned bits)
{
    return (uint64_t)((int64_t)(value << (64 - bits)) >> (64 - bits));
}

static inline uint32_t cpu_field(uint32_t bits, unsigned high, unsigned low)
{
    return bits >> low & ((2U << (high - low)) - 1);
}

static inline unsigned cpu_line(uint64_t address)
{
    return address >> CPU_LINE_SHIFT & (CPU_LINES - 1);
}

// The lines that 1 or more bytes within a frame touch.
static inline uint64_t cpu_lines(uint64_t address, unsigned bytes)
{
    return (UINT64_C(2) << cpu_line(address + bytes - 1)) - (UINT64_C(1) << cpu_line(address));
}

static inline unsigned cpu_slot_index(uint64_t address)
{
    return address >> FRAME_SHIFT & (CPU_SLOTS - 1);
}

// Ends the run after this instruction. Every other reason says more than CPU_STOPPED.
static inline void cpu_end(struct cpu *cpu, enum cpu_stop why)
{
    if (!cpu->ending || why != CPU_STOPPED)
        cpu->why = why;
    cpu->ending = cpu->disturbed = true;
}

// frames.c

struct cpu_frame *cpu_find_frame(const struct cpu *cpu, uint64_t physical);
// Asks the owner, unless the use is granted. `*frame` is the frame if that is known, or NULL, and
// is set if the answer is CPU_MEMORY.
enum cpu_answer cpu_ask(struct cpu *cpu, const struct cpu_request *request,
                        struct cpu_frame **frame);
// Works out `direct` and `runnable` from the rest.
void cpu_refresh_frame(const struct cpu *cpu, struct cpu_frame *frame);
// Makes writes to the other harts' reservations noticed.
void cpu_watch_reservations(struct cpu *cpu);
// Writes for the current hart, and keeps the caches and the reservations right.
void cpu_write_frame(struct cpu *cpu, struct cpu_frame *frame, unsigned offset, unsigned bytes,
                     uint64_t value);

// views.c

// The privilege that counts for this access, which MPRV can lower.
enum cpu_privilege cpu_privilege_for(const struct cpu_hart *hart, enum access access);
struct cpu_view *cpu_view_for(struct cpu *cpu, enum access access);
struct cpu_slot *cpu_slot_for(struct cpu_view *view, enum access access, uint64_t address);
void cpu_fill_slot(struct cpu_view *view, enum access access, uint64_t page,
                   struct cpu_frame *frame);
// Notes that a translation of the view rests on the entry at this offset.
void cpu_depend_on_entry(struct cpu *cpu, struct cpu_view *view, struct cpu_frame *table,
                         unsigned offset, bool is_upper);
// Forgets the translations that rest on any of these bytes.
void cpu_table_written(struct cpu *cpu, struct cpu_frame *table, unsigned offset, unsigned bytes);
void cpu_drop_views(struct cpu *cpu, uint64_t views);
// Forgets the hart's translations if its PMP is not what they were made under.
void cpu_follow_pmp(struct cpu *cpu, unsigned hart);
void cpu_free_views(struct cpu *cpu);

// access.c. Each takes the trap if there is one, and works on the current hart.

struct cpu_place {
    struct cpu_frame *frame;
    unsigned offset;
};

// For an atomic or a fetch within one page: does everything but the access itself.
enum cpu_outcome cpu_locate(struct cpu *cpu, enum cpu_use use, enum access access, uint64_t address,
                            unsigned bytes, struct cpu_place *place);
// A whole load, store or fetch of any alignment. What is read is zero-extended.
enum cpu_outcome cpu_transfer(struct cpu *cpu, enum access access, uint64_t address, unsigned bytes,
                              uint64_t *value);

// pmp.c

bool cpu_pmp_allows(const struct cpu_pmp *pmp, uint64_t physical, uint64_t bytes,
                    enum access access, enum cpu_privilege privilege);
void cpu_pmp_write_config(struct cpu_pmp *pmp, unsigned entry, uint8_t config);
void cpu_pmp_write_address(struct cpu_pmp *pmp, unsigned entry, uint64_t address);

// trap.c

// Takes the exception, and returns CPU_TRAPPED.
enum cpu_outcome cpu_raise(struct cpu *cpu, unsigned cause, uint64_t value, enum mmu_fault reason);
// What mret or sret does.
void cpu_return_from(struct cpu *cpu, enum cpu_privilege level);
// The interrupts that the current hart would take now.
uint64_t cpu_takeable(const struct cpu *cpu);
void cpu_interrupt(struct cpu *cpu, uint64_t takeable);

// csr.c

#define CPU_STATUS_UXL_64 (UINT64_C(2) << 32)
#define CPU_STATUS_SXL_64 (UINT64_C(2) << 34)
#define CPU_ENVCFG_STCE (UINT64_C(1) << 63)

enum {
    CPU_COUNTER_CYCLE = 1 << 0, // in mcounteren, scounteren and mcountinhibit
    CPU_COUNTER_TIME = 1 << 1,
    CPU_COUNTER_INSTRET = 1 << 2,
    CPU_FCSR_FLAGS = 0x1f,
    CPU_FCSR_ROUNDING_SHIFT = 5,
    CPU_CSR_SSTATUS = 0x100,
    CPU_SSTATUS_FIELDS = CPU_STATUS_SIE | CPU_STATUS_SPIE | CPU_STATUS_SPP | CPU_STATUS_FS |
                         CPU_STATUS_SUM | CPU_STATUS_MXR,
};

// Reads the CSR into `*old`, and if `writes`, clears the bits of `clear` in it and sets those of
// `set`. Returns false, with no effect, if that is illegal.
bool cpu_csr(struct cpu *cpu, unsigned number, bool writes, uint64_t clear, uint64_t set,
             uint64_t *old);

// The fields of mstatus that only report something: SD, and those of `widths` if there is room.
static inline uint64_t cpu_status_summary(const struct cpu *cpu, uint64_t widths)
{
    bool dirty = (cpu->hart->mstatus & CPU_STATUS_FS) == CPU_STATUS_FS;
    return cpu_unsigned(cpu, widths) | (uint64_t)dirty << (cpu->options.xlen - 1);
}

static inline uint64_t cpu_sstatus(const struct cpu *cpu)
{
    return (cpu->hart->mstatus & CPU_SSTATUS_FIELDS) | cpu_status_summary(cpu, CPU_STATUS_UXL_64);
}

// The value of mip.
static inline uint64_t cpu_pending(const struct cpu *cpu, const struct cpu_hart *hart)
{
    uint64_t pending = hart->mip | hart->lines, timer = 1 << CPU_SUPERVISOR_TIMER;
    if (!(hart->menvcfg & CPU_ENVCFG_STCE))
        return pending;
    return cpu->time >= hart->stimecmp ? pending | timer : pending & ~timer;
}

// cpu.c

void cpu_select_hart(struct cpu *cpu, unsigned hart);
// The walker for the hart at this privilege, without `read`. Its geometry is NULL without paging.
struct mmu cpu_mmu(const struct cpu *cpu, unsigned hart, enum cpu_privilege privilege);
// The paging mode that this value of satp selects, or NULL if it is Bare or does not exist.
const struct geometry *cpu_geometry_for(const struct cpu *cpu, uint64_t satp);
