// Turns the libFuzzer worker into the one that `make bench` times. It pays for every mutation, but
// then runs the traces in the folder $VMFUZZ_PINNED instead, each $VMFUZZ_PINNED_REPEAT times in a
// row. So all that it does beyond a replay of those traces is the fuzzer's overhead.

#include "base/file.h"
#include "engines/guidance.h"

size_t __real_breeder_next(struct breeder *breeder, struct parent first, struct parent second,
                           uint8_t *out, size_t room);
size_t __wrap_breeder_next(struct breeder *breeder, struct parent first, struct parent second,
                           uint8_t *out, size_t room);
void __wrap_guidance_take_turn(struct guidance *guidance);

static string_list paths;
static uint64_t repeat;

static void list_traces(void)
{
    const char *folder = getenv("VMFUZZ_PINNED"), *times = getenv("VMFUZZ_PINNED_REPEAT");
    struct text error = {0};
    repeat = times ? strtoull(times, NULL, 10) : 0;
    if (!folder || !repeat || !folder_list(folder, &paths, &error) || !paths.count)
        fatal("this program is a part of `make bench`");
}

static void pack(const char *path, struct packed_case *packed)
{
    static struct trace trace;
    struct text error = {0};
    if (!trace_read(&trace, path, &error))
        fatal("%s", text_string(&error));
    packed->size = packed_write(&trace, ORIGIN_CORPUS, packed->bytes, sizeof packed->bytes);
    if (!packed->size)
        fatal("%s is too long to be fuzzed", path);
}

size_t __wrap_breeder_next(struct breeder *breeder, struct parent first, struct parent second,
                           uint8_t *out, size_t room)
{
    static struct packed_case pinned;
    static uint64_t cases;
    if (!repeat)
        list_traces();
    if (cases % repeat == 0)
        pack(paths.items[cases / repeat % paths.count], &pinned);
    cases++;
    __real_breeder_next(breeder, first, second, out, room);
    memcpy(out, pinned.bytes, pinned.size);
    return pinned.size;
}

// It would run cases of its own.
void __wrap_guidance_take_turn(struct guidance *guidance)
{
    (void)guidance;
}
