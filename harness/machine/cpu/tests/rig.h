// A CPU with a little RAM and one device, whose owner records all that it is told.
#pragma once

#include "base/memory.h"
#include "machine/cpu/cpu.h"
#include "machine/cpu/tests/assemble.h"

// Physical addresses. The page tables take frames from TABLES upwards.
#define RAM UINT64_C(0x80000000)
#define RAM_SIZE UINT64_C(0x400000)
#define CODE RAM
#define HANDLER (RAM + 0x8000)
#define DATA (RAM + 0x10000)
#define OTHER_DATA (RAM + 0x20000)
#define TABLES (RAM + 0x100000)
#define DEVICE UINT64_C(0x10000000)
#define NOWHERE UINT64_C(0x20000000)

#define PAGE UINT64_C(0x5000) // a virtual address

enum {
    READ_WRITE = ENTRY_V | ENTRY_R | ENTRY_W | ENTRY_A | ENTRY_D,
    EXECUTABLE = ENTRY_V | ENTRY_R | ENTRY_X | ENTRY_A,
};

enum grant {
    GRANT_FRAME,
    GRANT_LINE,
    GRANT_NOTHING,
};

struct question {
    struct cpu_request request;
    uint64_t pc, a0, executed; // of the hart, while it was asked
};

struct rig {
    struct cpu *cpu;
    struct cpu_hart *hart; // the first
    uint8_t *ram;
    const struct geometry *geometry;
    uint64_t root, next_table;

    enum grant grants[CPU_USE_COUNT];
    uint64_t refused; // a physical address that is answered with CPU_NOT_NOW
    bool stops;       // every event but a translation stops the run
    void (*on_question)(struct rig *rig, const struct cpu_request *request);
    bool (*on_breakpoint)(struct rig *rig, void *tag);

    VECTOR(struct question) questions;
    uint64_t device; // its one register
    unsigned traps, translations, satp_writes, fences, code_fences, breakpoints;
    struct cpu_trap trap; // each of these is the last of its kind
    struct translation translation;
    struct cpu_fence fence;
    uint64_t satp;
    bool satp_is_void;
};

// Each hart is in M mode at CODE, and traps to a wfi at HANDLER. What is 0 in the options becomes
// RV64, two harts and every paging mode. With VMFUZZ_CPU_COMPILE_ALL set, code is compiled at once.
struct rig *rig_create(struct cpu_options options);
void rig_destroy(struct rig *rig);

// They reach RAM as the owner does.
void rig_write(struct rig *rig, uint64_t physical, const void *bytes, size_t length);
void rig_set(struct rig *rig, uint64_t physical, uint64_t value);
uint64_t rig_get(const struct rig *rig, uint64_t physical);

#define RIG_CODE(rig, physical, ...)                                                               \
    do {                                                                                           \
        const uint32_t code[] = {__VA_ARGS__};                                                     \
        rig_write(rig, physical, code, sizeof code);                                               \
    } while (0)

// Makes a new address space that maps CODE to itself, and puts the first hart in S mode in it.
void rig_page(struct rig *rig, enum paging_mode mode);
// Maps a page in the newest space. Returns the physical address of its entry.
uint64_t rig_map(struct rig *rig, uint64_t address, uint64_t physical, unsigned flags);
uint64_t rig_entry(uint64_t physical, unsigned flags);

// Runs the first hart from CODE.
enum cpu_stop rig_run(struct rig *rig, uint64_t budget);

// How many questions were about this use, and the last of them.
unsigned rig_asked(const struct rig *rig, enum cpu_use use);
struct question rig_last(const struct rig *rig, enum cpu_use use);
