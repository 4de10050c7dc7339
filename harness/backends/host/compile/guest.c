#include "backends/host/compile/guest.h"

#include "backends/host/compile/port.h"
#include "backends/host/compile/words.h"
#include "backends/host/guest_file.h"
#include "backends/image/launch/entry.h"

#define DEFAULT_RAM_START UINT64_C(0x80000000)
#define ROOM_FOR_RAM (UINT64_C(512) << 20) // of a port that leaves the size to --ram

enum {
    ONLY_SV32 = 1 << 8, // in the port's .modes
};

// Sites follow the frame pointers. Interposition keeps calls inside a file open to wrappers.
static const char compile_flags[] =
    "-DVMFUZZ_ON_CPU -O1 -g -gdwarf-4 -ffreestanding -fPIC -fsemantic-interposition -mno-relax "
    "-fwrapv -fcommon "
    "-fno-strict-aliasing -fno-omit-frame-pointer -fno-optimize-sibling-calls -ffunction-sections "
    "-fdata-sections -fno-stack-protector -Wno-everything -fdebug-compilation-dir=. "
    "-fno-color-diagnostics -ferror-limit=5";

// Only what the bridge calls is kept, so the rest of the kernel may call what the port leaves out.
static const char link_flags[] =
    "-nostdlib -static -fuse-ld=lld -Wl,--gc-sections,--no-relax,-u,vmfuzz_port "
    "-Wl,-u,vmfuzz_guest_construct,-u,vmfuzz_guest_spaces";

static void add_cpu_flags(string_list *flags, unsigned xlen)
{
    words_printf(flags, "--target=riscv%u-unknown-elf", xlen);
    words_printf(flags, "-march=rv%uimac", xlen);
    words_printf(flags, "-mabi=%s", xlen == 32 ? "ilp32" : "lp64");
}

struct unit *guest_add_unit(struct plan *plan, unsigned xlen, const char *folder,
                            const char *source)
{
    struct unit *unit = VECTOR_PUSH(&plan->units);
    *unit = (struct unit){.folder = memory_string(folder), .source = memory_string(source)};
    add_cpu_flags(&unit->flags, xlen);
    words_split(compile_flags, &unit->flags);
    return unit;
}

static void add_runtime(struct plan *plan, unsigned xlen)
{
    static const char *const sources[] = {"backends/host/port/riscv/runtime.c",
                                          "backends/host/port/heap.c", "backends/host/port/note.c",
                                          "backends/host/port/panic.c", "fw/common/division.c"};
    char *shipped = resource_path("src");
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        words_split("-I. -I../include", &guest_add_unit(plan, xlen, shipped, sources[i])->flags);
    free(shipped);
}

// Returns its path, which the caller frees, or NULL.
static char *build(const char *folder, unsigned xlen, uint64_t address, struct text *error)
{
    struct plan plan = {.folder = folder};
    string_list flags = {0};
    char *script = resource_path("src/backends/host/port/riscv/guest.ld");
    uint64_t script_hash = 0;
    add_cpu_flags(&flags, xlen);
    words_split(link_flags, &flags);
    words_printf(&flags, "-Wl,--defsym=vmfuzz_guest_code=0x%lx", address);
    words_printf(&flags, "-T%s", script);
    add_runtime(&plan, xlen);
    bool good = contents_hash(script, &script_hash, error) && port_add_sources(&plan, xlen, error);
    words_printf(&flags, "-Wl,--build-id=0x%016lx", script_hash); // a new script is a new key
    char *program = good ? plan_link_bare(&plan, &flags, error) : NULL;
    plan_free(&plan);
    strings_free(&flags);
    free(script);
    return program;
}

// The port's first members say how wide it is and where its RAM ends.
static bool read_settings(const char *program, unsigned *xlen, uint64_t *address,
                          struct text *error)
{
    struct guest_file file = {0};
    uint64_t ram_start = 0, ram_end = 0;
    int modes = 0;
    bool good = guest_file_open(&file, program, error);
    uint64_t port = good ? guest_file_symbol(&file, "vmfuzz_port") : 0;
    if (port) {
        unsigned word = file.layout.word_size;
        guest_file_read(&file, port, &modes, sizeof modes);
        guest_file_read(&file, port + 2 * sizeof(int), &ram_start, word);
        guest_file_read(&file, port + 2 * sizeof(int) + word, &ram_end, word);
    }
    *xlen = modes == ONLY_SV32 ? 32 : 64;
    *address = frame_up(ram_end ?: (ram_start ?: DEFAULT_RAM_START) + ROOM_FOR_RAM) + FRAME_SIZE;
    guest_file_close(&file);
    return port || (good && text_fail(error, "undefined reference to vmfuzz_port"));
}

// The first build serves only to read the port's settings. Code for one width often does not
// compile for the other, so each is tried.
static char *build_as_it_asks(const char *folder, struct text *error)
{
    struct text narrow = {0};
    uint64_t address = DEFAULT_RAM_START + ROOM_FOR_RAM + FRAME_SIZE;
    unsigned xlen;
    char *first = build(folder, 64, address, error) ?: build(folder, 32, address, &narrow);
    if (first)
        text_clear(error);
    char *program = first && read_settings(first, &xlen, &address, error)
                        ? build(folder, xlen, address, error)
                        : NULL;
    text_free(&narrow);
    free(first);
    return program;
}

bool guest_plan(struct plan *plan, struct text *error)
{
    char *program = build_as_it_asks(plan->folder, error);
    struct unit *bridge = program && port_add_adapter(plan, "adapter.c", error)
                              ? plan_add_shipped(plan, "backends/host/port/riscv/bridge.c", error)
                              : NULL;
    struct text literal = {0};
    for (const char *letter = program; bridge && *letter; letter++)
        text_printf(&literal, "\\%03o", (unsigned char)*letter);
    if (bridge)
        words_printf(&bridge->flags, "-DGUEST_PATH=\"%s\"", literal.bytes);
    text_free(&literal);
    free(program);
    return bridge;
}
