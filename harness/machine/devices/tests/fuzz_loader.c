// Whatever the files, the loader stays inside them and inside RAM, and explains each refusal. An
// input is laid over a good file with exclusive or, so the search needs no seeds to get inside.
#include "base/memory.h"
#include "machine/devices/loader.h"
#include "machine/devices/tests/program.h"

#include <libfdt.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

enum {
    RAM_SIZE = 6 << 20,
    TREE_SIZE = 256,
};

// The bits of an input's first byte.
enum {
    AS_RV32 = 1,
    AS_FIRMWARE = 2,
    AS_DEVICE_TREE = 4,
    WITH_INITRD = 8,
    CUT_SHORT = 16,
};

static bool write_ram(void *sum, uint64_t physical, const void *bytes, size_t length)
{
    uint64_t offset = physical - DEVICES_RAM_BASE;
    if (offset >= RAM_SIZE || length > RAM_SIZE - offset || length == 0)
        abort();
    *(uint8_t *)sum += ((const uint8_t *)bytes)[0] + ((const uint8_t *)bytes)[length - 1];
    return true;
}

static struct loader_file make_file(unsigned choices, const uint8_t *changes, size_t count)
{
    union {
        struct program program;
        uint8_t bytes[TREE_SIZE];
    } good = {.bytes = {0}};
    if (choices & AS_DEVICE_TREE) {
        fdt_create_empty_tree(good.bytes, TREE_SIZE);
        fdt_setprop_string(good.bytes, fdt_add_subnode(good.bytes, 0, "chosen"), "bootargs", "old");
    } else {
        good.program = program_at(DEVICES_RAM_BASE);
    }
    size_t size = choices & CUT_SHORT ? count : MAXIMUM(count, sizeof good);
    uint8_t *file = memory_zeroed(size, 1);
    for (size_t i = 0; i < size; i++)
        file[i] = (i < sizeof good ? good.bytes[i] : 0) ^ (i < count ? changes[i] : 0);
    return (struct loader_file){file, size};
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    if (size == 0)
        return 0;
    uint8_t choices = bytes[0], sum = 0;
    struct loader_file file = make_file(choices, bytes + 1, size - 1), flat = {"flat", 4};
    struct loader_request request = {.xlen = choices & AS_RV32 ? 32 : 64,
                                     .harts = 1,
                                     .ram_size = RAM_SIZE,
                                     .kernel = flat,
                                     .arguments = "words",
                                     .write_ram = write_ram,
                                     .context = &sum};
    *(choices & AS_DEVICE_TREE ? &request.device_tree
      : choices & AS_FIRMWARE  ? &request.firmware
                               : &request.kernel) = file;
    if (choices & WITH_INITRD)
        request.initrd = flat;
    struct devices_boot boot;
    struct text error = {0};
    bool loaded = loader_load(&request, &boot, &error);
    if (loaded == (error.length > 0) ||
        (loaded && (boot.kernel - DEVICES_RAM_BASE >= RAM_SIZE ||
                    boot.device_tree - DEVICES_RAM_BASE >= RAM_SIZE)))
        abort();
    text_free(&error);
    free((void *)file.bytes);
    return 0;
}
