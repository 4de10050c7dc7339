// A RISC-V CPU: RV64GC or RV32GC with Zba, Zbb, Zbs and Sstc, in M, S and U modes. Its harts take
// turns on the caller's thread, and it is deterministic. It owns no memory and no device: it asks
// its owner about each physical address, and remembers what the owner allows it to.
//
// Its caches of code and of translations are always coherent, whatever fences the guest leaves out.
// They decide only how often `ask` and `translated` are called, and never what the guest computes.
//
// A callback may call any function here but those under "Running" and "Playing user mode",
// cpu_state_changed and cpu_destroy. During a callback the hart's state is exact: pc is at the
// instruction in question, which has had no effect yet, unless the callback's comment differs.
#pragma once

#include "machine/mmu.h"

#include <stddef.h>

// The state of a hart

enum {
    CPU_HART_LIMIT = 4,
    CPU_REGISTERS = 32,
    CPU_PMP_ENTRIES = 16,
};

// Some of the integer registers, by their names in the calling convention.
enum {
    CPU_RA = 1,
    CPU_SP = 2,
    CPU_TP = 4,
    CPU_FP = 8,
    CPU_A0 = 10, // a1 to a7 follow
    CPU_A1 = 11,
    CPU_A2 = 12,
    CPU_A7 = 17,
};

enum cpu_privilege {
    CPU_USER = 0,
    CPU_SUPERVISOR = 1,
    CPU_MACHINE = 3,
};

// Their values are their causes, and their places in mip and mie.
enum cpu_interrupt {
    CPU_SUPERVISOR_SOFTWARE = 1,
    CPU_MACHINE_SOFTWARE = 3,
    CPU_SUPERVISOR_TIMER = 5,
    CPU_MACHINE_TIMER = 7,
    CPU_SUPERVISOR_EXTERNAL = 9,
    CPU_MACHINE_EXTERNAL = 11,
};

enum cpu_exception {
    CPU_FETCH_MISALIGNED = 0,
    CPU_FETCH_ACCESS_FAULT = 1,
    CPU_ILLEGAL_INSTRUCTION = 2,
    CPU_EBREAK = 3,
    CPU_LOAD_MISALIGNED = 4,
    CPU_LOAD_ACCESS_FAULT = 5,
    CPU_STORE_MISALIGNED = 6,
    CPU_STORE_ACCESS_FAULT = 7,
    CPU_USER_ECALL = 8,
    CPU_SUPERVISOR_ECALL = 9,
    CPU_MACHINE_ECALL = 11,
    CPU_FETCH_PAGE_FAULT = 12,
    CPU_LOAD_PAGE_FAULT = 13,
    CPU_STORE_PAGE_FAULT = 15,
};

// The fields of mstatus. The lowest bit of MPP is at CPU_STATUS_MPP_SHIFT.
enum {
    CPU_STATUS_SIE = 1 << 1,
    CPU_STATUS_MIE = 1 << 3,
    CPU_STATUS_SPIE = 1 << 5,
    CPU_STATUS_MPIE = 1 << 7,
    CPU_STATUS_SPP = 1 << 8,
    CPU_STATUS_MPP_SHIFT = 11,
    CPU_STATUS_MPP = 3 << CPU_STATUS_MPP_SHIFT,
    CPU_STATUS_FS = 3 << 13,
    CPU_STATUS_MPRV = 1 << 17,
    CPU_STATUS_SUM = 1 << 18,
    CPU_STATUS_MXR = 1 << 19,
    CPU_STATUS_TVM = 1 << 20,
    CPU_STATUS_TW = 1 << 21,
    CPU_STATUS_TSR = 1 << 22,
};

// The CSRs that M mode and S mode each have for their traps, such as mtvec and stvec.
struct cpu_trap_registers {
    uint64_t tvec, scratch, epc, cause, tval;
};

struct cpu_pmp {
    uint64_t address[CPU_PMP_ENTRIES];
    uint8_t config[CPU_PMP_ENTRIES];
    bool enforced; // from the first time that an entry is switched on
};

// It holds no pointer, so a copy is a snapshot. On RV32 the integer registers are kept
// sign-extended, and everything else, pc included, zero-extended.
struct cpu_hart {
    uint64_t x[CPU_REGISTERS + 1]; // x[0] must stay 0; what is written to it lands in the last
    uint64_t pc;
    enum cpu_privilege privilege;
    uint64_t executed; // instructions begun, with those that trapped: what budgets count

    uint64_t f[CPU_REGISTERS];
    uint64_t fcsr;

    uint64_t mstatus; // only the CPU_STATUS_ fields
    struct cpu_trap_registers machine, supervisor;
    uint64_t satp, stimecmp, menvcfg, senvcfg, mcycle, minstret;
    uint64_t medeleg, mideleg, mie, mcounteren, scounteren, mcountinhibit;
    uint64_t mip;   // the bits that software wrote
    uint64_t lines; // the bits that cpu_set_line raised
    struct cpu_pmp pmp;

    bool waiting;  // in wfi; pc is already past it
    bool reserved; // by lr, at the physical address `reservation`
    uint64_t reservation;
    bool past_breakpoint; // the breakpoint at `breakpoint_pc` was reported, and is not again until
    uint64_t breakpoint_pc; // its instruction has run or the owner has moved pc
};

// What the owner provides

enum cpu_use {
    CPU_LOAD,
    CPU_STORE,
    CPU_ATOMIC, // lr, sc and the AMOs
    CPU_FETCH,
    CPU_WALK,   // reading an entry of a page table
    CPU_UPDATE, // setting its A or D bit
    CPU_USE_COUNT
};

// An access that crosses into another page is asked about in two parts, both before either is done.
struct cpu_request {
    unsigned hart;
    enum cpu_use use;
    uint64_t physical;
    unsigned bytes;
    uint64_t address; // virtual; for a walk or an update, the one being translated
    uint64_t value;   // what a store or an update is about to write
};

enum cpu_answer {
    CPU_NOTHING, // an access fault
    CPU_DEVICE,  // only loads and stores reach one; any other use is an access fault
    CPU_MEMORY,
    CPU_NOT_NOW, // the run stops before the instruction has an effect, and the next one retries it
};

enum {
    CPU_LINE_SHIFT = 6, // a frame has 64 lines of 64 bytes
};
#define CPU_ALL_LINES UINT64_MAX

// Grants add up, hold for all harts, and are separate for each use. The access that was asked about
// goes ahead even if `lines` is 0.
struct cpu_grant {
    uint8_t *frame; // its FRAME_SIZE bytes; moving a frame is allowed, but drops all translations
    uint64_t lines; // bit N allows this use of line N without asking. Code runs fast only from a
                    // frame whose every line may be fetched.
};

struct cpu_trap {
    bool interrupt;
    unsigned cause; // an enum cpu_interrupt or an enum cpu_exception
    uint64_t pc, value;
    enum cpu_privilege from, to;
    enum mmu_fault reason; // MMU_OK unless translation failed or there was nothing at the address
};

struct cpu_fence {
    bool has_address, has_asid; // the operand was not x0
    uint64_t address;
    unsigned asid;
};

// Only `ask` is needed, and the two device functions if it ever answers CPU_DEVICE.
struct cpu_owner {
    void *context;

    // Fills in the grant if it answers CPU_MEMORY.
    enum cpu_answer (*ask)(void *context, const struct cpu_request *request,
                           struct cpu_grant *grant);
    // They return false for an access fault.
    bool (*read_device)(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                        uint64_t *value);
    bool (*write_device)(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                         uint64_t value);

    // The hart's satp already has its new value. With `is_void` the mode does not exist, and satp
    // is unchanged.
    void (*satp_written)(void *context, unsigned hart, uint64_t value, bool is_void);
    void (*fenced)(void *context, unsigned hart, const struct cpu_fence *fence);
    void (*fenced_code)(void *context, unsigned hart);
    // The hart is already at the handler.
    void (*trapped)(void *context, unsigned hart, const struct cpu_trap *trap);
    // The tables were walked, with or without a fault. One that succeeded may be cached, for this
    // hart, page, access, privilege, satp, SUM and MXR, until an entry on its path is written.
    void (*translated)(void *context, unsigned hart, uint64_t address, enum access access,
                       enum cpu_privilege privilege, const struct translation *translation);

    // The hart is about to run the instruction at a breakpoint. This may change integer registers
    // and pc, and returns whether to go on. Moving pc counts as one instruction. Without this
    // callback every breakpoint stops the run.
    bool (*breakpoint)(void *context, unsigned hart, uint64_t physical, void *tag);

    // The hart is about to leave M mode, and no PMP entry has ever been switched on.
    void (*unguarded)(void *context, unsigned hart);
};

struct cpu_options {
    unsigned xlen;       // 32 or 64
    unsigned harts;      // 1 to CPU_HART_LIMIT
    unsigned modes;      // 1 << mode for each enum paging_mode that exists; the other width's are
                         // ignored
    unsigned asid_bits;  // cut to what the mode has room for
    bool traps_on_clear; // Svade: a clear A or D faults, and is not set by the hardware

    // Code is compiled for the host once it has run this many times, which changes only its speed.
    // Tests choose 1 or CPU_COMPILE_NEVER, and 0 stands for the usual number.
    unsigned compile_at;
};

#define CPU_COMPILE_NEVER (~0U)

struct cpu;

// Every hart starts in M mode, with stimecmp all ones and all else 0. Time starts at 0, running.
struct cpu *cpu_create(const struct cpu_options *options, const struct cpu_owner *owner);
void cpu_destroy(struct cpu *cpu);

// The pointer is good until the CPU is destroyed. Between runs the owner may change the registers
// and pc freely. After changing anything else, or copying a snapshot in, it calls
// cpu_state_changed, which is cheap and keeps decoded code, translations and grants.
struct cpu_hart *cpu_hart(struct cpu *cpu, unsigned hart);
void cpu_state_changed(struct cpu *cpu);

// Running

enum cpu_stop {
    CPU_BUDGET_SPENT,
    CPU_AT_BREAKPOINT, // the next run steps over it, before it takes any interrupt
    CPU_ENTERED_USER,  // by sret or mret, and nothing has happened there yet
    CPU_WAITING,       // in wfi, with no enabled interrupt pending
    CPU_STOPPED,       // by cpu_stop
    CPU_REFUSED,       // by CPU_NOT_NOW
};

// Runs at most `budget` instructions. The hart's `executed` tells how many it did.
enum cpu_stop cpu_run(struct cpu *cpu, unsigned hart, uint64_t budget);

// Playing user mode. These act at the hart's pc and privilege, call the callbacks as an instruction
// would, and count no instruction and no time.

enum cpu_outcome {
    CPU_DONE,
    CPU_TRAPPED, // the hart is at the handler
    CPU_RETRY,   // the owner answered CPU_NOT_NOW
};

void cpu_ecall(struct cpu *cpu, unsigned hart);

// Loads or stores 1, 2, 4 or 8 bytes of `*value`, and leaves pc alone unless it traps. A fetch is a
// load of 2 or 4 bytes that needs X; if it faults, the trap's pc is `address`, as after a jump.
enum cpu_outcome cpu_access(struct cpu *cpu, unsigned hart, enum access access, uint64_t address,
                            unsigned bytes, uint64_t *value);

// Takes the page fault or access fault that an instruction at pc would get for this reason.
void cpu_fault(struct cpu *cpu, unsigned hart, enum access access, uint64_t address,
               enum mmu_fault reason);

// Takes the most urgent interrupt that is pending and enabled, if there is one.
bool cpu_take_interrupt(struct cpu *cpu, unsigned hart);

// Steering a run

// From a callback: ends the run once the current instruction is complete, or before it if the
// callback is for a breakpoint or an interrupt.
void cpu_stop(struct cpu *cpu);

// Whether a run ends with CPU_ENTERED_USER. At first it does not.
void cpu_stop_in_user(struct cpu *cpu, bool stop);

// Setting one again replaces its tag. Only the first setting at an address makes the CPU decode
// its frame again.
void cpu_set_breakpoint(struct cpu *cpu, uint64_t physical, void *tag);
void cpu_clear_breakpoint(struct cpu *cpu, uint64_t physical);

// Memory

// Withdraws every grant for the frame, and forgets the translations that were read from it.
void cpu_revoke_frame(struct cpu *cpu, uint64_t physical);
// These take time in proportion to the frames granted since the last call, and keep translations.
void cpu_revoke_stores(struct cpu *cpu); // CPU_STORE, CPU_ATOMIC and CPU_UPDATE
void cpu_revoke_all(struct cpu *cpu);

// The owner wrote to this memory itself, or is about to before the guest goes on. Code that turns
// out to be the same stays decoded. Reservations there are lost, so restore memory before harts.
void cpu_memory_changed(struct cpu *cpu, uint64_t physical, uint64_t bytes);

// Makes the hart walk the tables again, in time proportional to what it had cached.
void cpu_forget_translations(struct cpu *cpu, unsigned hart);

// What the hart's satp, SUM and MXR make of an address at this privilege, ignoring PMP. It reads
// through `read`, as struct mmu does, and has no other effect. Without paging the depth is 0.
enum mmu_fault cpu_translate(const struct cpu *cpu, unsigned hart, uint64_t address,
                             enum access access, enum cpu_privilege privilege,
                             bool (*read)(void *, uint64_t, unsigned, uint64_t *), void *context,
                             struct translation *result);

// A quick way to the same, at the hart's own privilege. It is true only if the translation is
// cached, and then the access is allowed and has no A or D bit left to set.
bool cpu_recall(const struct cpu *cpu, unsigned hart, uint64_t address, enum access access,
                uint64_t *physical);

// The paging mode that the hart's satp selects, or NULL for none.
const struct geometry *cpu_geometry(const struct cpu *cpu, unsigned hart);

// Interrupts and time

// For the three machine interrupts and CPU_SUPERVISOR_EXTERNAL. It counts from the next
// instruction.
void cpu_set_line(struct cpu *cpu, unsigned hart, enum cpu_interrupt line, bool raised);

// False while the hart is in wfi with no enabled interrupt pending.
bool cpu_is_awake(const struct cpu *cpu, unsigned hart);

// All harts share one time, which each instruction of any hart advances by 1 unless it is held.
// It is not part of a hart, so a snapshot keeps it separately.
uint64_t cpu_time(const struct cpu *cpu);
void cpu_set_time(struct cpu *cpu, uint64_t time);
void cpu_hold_time(struct cpu *cpu, bool held);

// The time from which stimecmp raises the hart's timer interrupt, which the CPU does by itself, or
// UINT64_MAX if Sstc is switched off.
uint64_t cpu_timer_due(const struct cpu *cpu, unsigned hart);

// Coverage

struct cpu_decision {
    uint64_t physical;
    uint64_t left, right; // what a branch compares
    bool is_conditional, is_taken;
};

struct cpu_coverage {
    // Each way out of a branch or a jump counts up to 255 at a hash of its physical address.
    uint8_t *counters; // or NULL
    size_t size;       // a power of two

    // Called, if not NULL, before each branch and each jump. It returns whether a branch is to be
    // taken. It must not call the CPU, and is the one callback during which pc and the counts of
    // instructions are not exact.
    bool (*decide)(void *context, const struct cpu_decision *decision);
    void *context;
};

// Switching the counters or the callback on or off decodes all code afresh; replacing them is free.
void cpu_set_coverage(struct cpu *cpu, const struct cpu_coverage *coverage);
