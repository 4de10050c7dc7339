// What the kernel's ELF file says: its functions, where its parts lie, and how its frames unwind.
// Addresses are those that it was linked for, unless they are called physical.
#pragma once

#include "base/memory.h"
#include "base/text.h"
#include "interface/kernel.h"

struct kernel_function {
    const char *name;   // as in the source, without what it is a member of
    const char *symbol; // as the linker knows it
    const char *file;   // empty without debugging information, and the rest is then zeroes
    uint64_t start, end;
    unsigned parameters;
    bool takes_pointer, returns_value, is_rust, is_also_inlined;
};

// How to get from an instruction to its function's caller. Offsets count from the caller's sp.
struct unwind_rule {
    uint64_t address;
    bool is_known, saves_ra, saves_fp;
    unsigned base; // the register that gives the caller's sp, with `size` added
    int32_t size, ra_offset, fp_offset;
};

struct kernel_segment {
    uint64_t start, size, physical;
};

struct kernel_file {
    struct kernel_span code, variables;
    VECTOR(struct kernel_function) functions; // ascending
    VECTOR(struct kernel_segment) segments;
    VECTOR(struct kernel_span) arenas; // arrays so large that an allocator may deal from them

    // Private.
    VECTOR(char *) names; // that functions point to
    char *path;
    int descriptor;
    struct Elf *elf;
    struct Dwarf *dwarf;
    struct Dwarf_CFI_s *exception_frames;
    struct unwind_rule *rules;
};

// A file that is no ELF file, or a NULL path, gives one with nothing in it.
void kernel_file_open(struct kernel_file *file, const char *path);
void kernel_file_close(struct kernel_file *file);

// The loader has put the file's lowest byte at this physical address.
void kernel_file_place(struct kernel_file *file, uint64_t physical);
// Each gives 0 for an address outside the kernel.
uint64_t kernel_file_physical(const struct kernel_file *file, uint64_t address);
uint64_t kernel_file_address(const struct kernel_file *file, uint64_t physical);

// Each gives NULL if there is none. The names are separated by spaces, and the first that exists
// wins. Of several functions with that name, it is the longest.
const struct kernel_function *kernel_file_function_at(const struct kernel_file *file,
                                                      uint64_t address);
const struct kernel_function *kernel_file_find(const struct kernel_file *file, const char *names);
// One that Rust's runtime gives the same name in every program, though with a prefix that varies.
const struct kernel_function *kernel_file_find_in_rust(const struct kernel_file *file,
                                                       const char *name);

// The result is valid until the next call.
const struct unwind_rule *kernel_file_unwind(struct kernel_file *file, uint64_t address);
