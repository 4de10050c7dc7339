// A port tells vmfuzz how to drive a kernel's memory code. Its guide is ports.md in vmfuzz's docs.
//
// Include this after the kernel's own files. It includes nothing, and all its names start with
// vmfuzz_ or VMFUZZ_. An `unsigned long` has 64 bits, except where a port that has only Sv32 runs
// on the emulated CPU. A physical address in RAM is also a pointer to it. Pages and frames have
// 4096 bytes.
#pragma once

// A kernel is compiled without warnings, but these two mistakes would pass for bugs in it.
#pragma clang diagnostic error "-Wincompatible-function-pointer-types"
#pragma clang diagnostic error "-Wimplicit-function-declaration"

#ifdef __cplusplus
#define VMFUZZ_C_LINKAGE extern "C"
extern "C" {
#else
#define VMFUZZ_C_LINKAGE
#endif

enum {
    VMFUZZ_SV32 = 1 << 8,
    VMFUZZ_SV39 = 1 << 9,
    VMFUZZ_SV48 = 1 << 10,
    VMFUZZ_SV57 = 1 << 11,
};

// Permissions, with the values that they have in a page-table entry. Every request has READ.
enum {
    VMFUZZ_READ = 1 << 1,
    VMFUZZ_WRITE = 1 << 2,
    VMFUZZ_EXECUTE = 1 << 3,
    VMFUZZ_USER = 1 << 4,
};

// An operation returns 0 for success and anything else for failure. Or it changes nothing and
// returns this, for a request that the kernel was never meant to take.
enum {
    VMFUZZ_SKIP = -0x5c1b
};

// Kinds of mapping, and the file of one that has none.
enum {
    VMFUZZ_PRIVATE_FILES = 1 << 0,
    VMFUZZ_SHARED_FILES = 1 << 1,
    VMFUZZ_PRIVATE_ZEROES = 1 << 2,
    VMFUZZ_SHARED_ZEROES = 1 << 3,
    VMFUZZ_NO_FILE = -1,
};

// An address space. It starts zeroed, and stays at one address until it is destroyed.
struct vmfuzz_space {
    unsigned long root; // the physical address of its top table: `create` and `fork` set it
    void *data;         // yours, such as the kernel's own structure for it
    unsigned long size; // kept by vmfuzz for a `dense` kernel: where its memory ends
};

// Define one, named vmfuzz_port, with designated initializers. It needs `modes`, `allocate_frame`,
// and `map` or `grow`. Leave out whatever else the kernel lacks.
struct vmfuzz_port {
    int modes; // VMFUZZ_SV39, or several joined with |
    int harts; // how many may be in the kernel at once, up to 4; 0 means 1

    // RAM, of which the allocator should get at least three quarters. By default it starts at
    // 0x80000000, and --ram chooses its size.
    unsigned long ram_start, ram_end;
    unsigned long reserved_start, reserved_end; // a part of it that the kernel must not touch

    // Where user pages may lie. By default from 0 up to the first page that a new space maps
    // already, and within the lower half of the address space.
    unsigned long user_start, user_end;

    int panics_without_memory; // 1: it cannot survive a shortage, so it will meet none
    int dense;                 // 1: `fork` and `destroy` need every page below `size` to be mapped
    const char *helpers;       // "walk lock ...": functions whose callers should get the blame

    void (*boot)(unsigned long ram_start, unsigned long ram_end); // once, on hart 0

    // One frame from the kernel's allocator, or 0; and its way back.
    unsigned long (*allocate_frame)(void);
    void (*free_frame)(unsigned long frame);

    // Without `create`, a space is one zeroed frame. `destroy` frees its tables and its own pages.
    // `fork` creates `child` with the parent's pages, copied now or at the first write.
    int (*create)(struct vmfuzz_space *space);
    void (*destroy)(struct vmfuzz_space *space);
    int (*fork)(struct vmfuzz_space *parent, struct vmfuzz_space *child);

    // User pages that the space owns. `map` gives it one frame from `allocate_frame`; `grow` has
    // the kernel find zeroed ones, now or at the first fault; `unmap` frees them.
    //
    // Ranges are whole pages and never empty. They are vacant when mapping, and mapped otherwise.
    // An operation that fails must leave the mappings as they were.
    int (*map)(struct vmfuzz_space *space, unsigned long address, unsigned long frame,
               int permissions);
    int (*grow)(struct vmfuzz_space *space, unsigned long address, unsigned long size,
                int permissions);
    int (*unmap)(struct vmfuzz_space *space, unsigned long address, unsigned long size);
    int (*protect)(struct vmfuzz_space *space, unsigned long address, unsigned long size,
                   int permissions);

    // Memory outside RAM, such as a device's, with or without VMFUZZ_USER. Nobody owns it, and it
    // is never there at a `fork` or `destroy`.
    int (*map_physical)(struct vmfuzz_space *space, unsigned long address, unsigned long physical,
                        unsigned long size, int permissions);
    int (*unmap_physical)(struct vmfuzz_space *space, unsigned long address, unsigned long size);

    // The physical address of a user address or of its page, or 0 if it is not mapped.
    unsigned long (*translate)(struct vmfuzz_space *space, unsigned long address);

    // These four get any address, as from a hostile process, and must refuse the bad ones. After
    // `fault` succeeds, the access (READ, WRITE or EXECUTE) is tried again. `copy_string` fails
    // unless the string and its NUL fit in `limit` bytes.
    int (*fault)(struct vmfuzz_space *space, unsigned long address, int access);
    int (*copy_in)(struct vmfuzz_space *space, void *to, unsigned long address, unsigned long size);
    int (*copy_out)(struct vmfuzz_space *space, unsigned long address, const void *from,
                    unsigned long size);
    int (*copy_string)(struct vmfuzz_space *space, char *to, unsigned long address,
                       unsigned long limit);

    // Loads satp and fences, as a context switch does. The space then runs, and gets its
    // operations, on this hart until the next switch. Without it, vmfuzz does all the fencing.
    void (*activate)(struct vmfuzz_space *space);

    int space_limit;         // the most spaces that can exist at once; 0 means any number
    int maps_before_running; // 1: a space's mappings cannot be changed once it has run
    int growth_not_zeroed;   // 1: `grow` does not promise that new pages hold zeroes

    // Mappings, as POSIX has them: `fork` inherits them and `destroy` removes them. `unmap_memory`
    // gets any pages of one mapping. A file must have its shared stores once the last shared
    // mapping of it has gone. `mappings` says which kinds there are, joined with |.
    int mappings;
    int (*map_memory)(struct vmfuzz_space *space, unsigned long address, unsigned long size,
                      int permissions, int shared, int file, unsigned long offset);
    int (*unmap_memory)(struct vmfuzz_space *space, unsigned long address, unsigned long size);
};

extern const struct vmfuzz_port vmfuzz_port;

// VMFUZZ_WRAP(RESULT, NAME, PARAMETERS...) { ... } takes over every call of the kernel's function
// NAME, which must be declared already and may be static. VMFUZZ_REAL(NAME) is the original. In
// C++, NAME must be extern "C".
#define VMFUZZ_WRAP(result, name, ...)                                                             \
    __asm__(".globl " #name);                                                                      \
    __attribute__((used)) static __typeof__(name) *const vmfuzz_keep_##name = (name);              \
    VMFUZZ_C_LINKAGE __typeof__(name) __real_##name, __wrap_##name;                                \
    result __wrap_##name(__VA_ARGS__)
#define VMFUZZ_REAL(name) __real_##name

// Defines a symbol that the kernel expects from its linker script. The address is a plain number.
#define VMFUZZ_SYMBOL(name, address) VMFUZZ_SYMBOL_(name, address)
#ifdef VMFUZZ_ON_CPU // whose assembler would take the address for one relative to the code
#define VMFUZZ_SYMBOL_(name, address) VMFUZZ_SET_(vmfuzz_symbol_##name, address)
#else
#define VMFUZZ_SYMBOL_(name, address) VMFUZZ_SET_(name, address)
#endif
#define VMFUZZ_SET_(name, address) __asm__(".globl " #name "\n.set " #name ", " #address)

// Wrap each function by which the kernel takes or returns frames, and call these around the
// original. If vmfuzz_allocating returns 0, fail at once, as if memory had run out.
int vmfuzz_allocating(unsigned long frames);
void vmfuzz_allocated(unsigned long physical, unsigned long frames); // physical is 0 on failure
void vmfuzz_freeing(unsigned long physical, unsigned long frames);   // or dropping a reference
void vmfuzz_freed(void);

// A message alone is taken as it is. With more arguments it is a format, as for printf.
__attribute__((noreturn)) void vmfuzz_panic(const char *message);
__attribute__((noreturn)) void vmfuzz_panic_format(const char *format, ...);
__attribute__((noreturn)) void vmfuzz_vpanic(const char *format, __builtin_va_list arguments);
#define vmfuzz_panic(message, ...)                                                                 \
    vmfuzz_panic##__VA_OPT__(_format)(message __VA_OPT__(, ) __VA_ARGS__)

// A heap of 4 MiB outside RAM, which never fails. It is also behind malloc, calloc, realloc, free,
// new and delete, unless the kernel defines them.
void *vmfuzz_malloc(unsigned long size);
void vmfuzz_free(void *object);

// The files of `map_memory`, which vmfuzz keeps. A read stops at the end, and a write may start
// there. Both return their count.
unsigned long vmfuzz_file_size(int file);
unsigned long vmfuzz_file_read(int file, unsigned long offset, void *to, unsigned long size);
unsigned long vmfuzz_file_write(int file, unsigned long offset, const void *from,
                                unsigned long size);

int vmfuzz_mode(void); // the one in force, such as VMFUZZ_SV39
int vmfuzz_hart(void); // from 0; tp holds it too

// A full sfence.vma on each hart whose bit is set, in place of an SBI call or an interrupt.
void vmfuzz_fence_harts(unsigned long harts);

#ifdef __cplusplus
}
#endif
