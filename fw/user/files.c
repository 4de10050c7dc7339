// Files and pipes carry bytes between processes without a frame of their own, and a file can be
// run.
#include "user.h"

#define BAD_ADDRESS ((char *)-PAGE)

enum {
    LONG = 3 * PAGE + 5, // more than a pipe holds
    WORD_BYTES = sizeof(uintptr_t),
};

static char pattern[LONG], copy[LONG + 1];
static int ends[2];

static bool make_pipe(int *place)
{
    return system_call(SYS_pipe, (uintptr_t)place, 0, 0) == 0;
}

// Reads to the end, and closes the descriptor.
static bool holds_pattern(int descriptor)
{
    int done = 0;
    for (int part; (part = read(descriptor, copy + done, sizeof copy - done)) > 0;)
        done += part;
    for (int i = 0; i < done && i < LONG; i++) {
        if (copy[i] != pattern[i])
            return false;
        copy[i] = 0;
    }
    return done == LONG && close(descriptor);
}

// Each write to the first file moves the second.
static void try_files(void)
{
    int first = open("first", O_CREATE | O_WRONLY), second = open("second", O_CREATE | O_RDWR);
    expect(write(first, pattern, 7) == 7 && write(second, pattern, LONG) == LONG &&
               write(first, pattern + 7, LONG - 7) == LONG - 7,
           "files can be written");
    expect(write(first, BAD_ADDRESS, PAGE) < 0 && read(first, copy, 1) < 0,
           "a bad address and a wrong direction are refused");
    expect(holds_pattern(open("/first", O_RDONLY)), "a file holds what was written");
    expect(close(open("first", O_TRUNC)) && write(first, pattern, 1) < 0 && close(first),
           "a file can be emptied");

    int reader = open("second", O_RDONLY);
    expect(unlink("first") && unlink("second") && open("second", O_RDONLY) < 0, "names go");
    expect(close(second) && read(reader, BAD_ADDRESS, 1) < 0 && holds_pattern(reader),
           "an open file outlives its name");
}

// It needs the whole store, so it also shows that all earlier files have given their room back.
static void fill_store(void)
{
    int file = open("full", O_CREATE | O_WRONLY), size = 0;
    while (write(file, pattern, 2 * PAGE) > 0)
        size += 2 * PAGE;
    expect(size == FILE_STORE_BYTES && close(file) && unlink("full"), "a file can fill the store");
}

static int write_pattern(void)
{
    return write(system_call(SYS_dup, ends[1], 0, 0), pattern, LONG) == LONG ? 0 : 1;
}

static int read_forever(void)
{
    return read(ends[0], copy, 1);
}

static void try_pipes(void)
{
    expect(!make_pipe((int *)BAD_ADDRESS) && make_pipe(ends) && ends[0] == STANDARD_ERROR + 1,
           "a pipe takes the lowest descriptors");
    int reader = spawn(read_forever);
    free_frames(); // waits until the reader is asleep
    expect(reader != system_call(SYS_getpid, 0, 0, 0) && system_call(SYS_kill, reader, 0, 0) == 0 &&
               wait() == STATUS_KILLED,
           "a sleeping reader can be killed");
    spawn(write_pattern);
    expect(close(ends[1]) && holds_pattern(ends[0]) && wait() == 0, "a long write arrives whole");
    expect(make_pipe(ends) && close(ends[0]) && write(ends[1], pattern, 1) < 0 && close(ends[1]),
           "a write needs a reader");
}

// An executable whose one segment is the whole file. It exits with its number of arguments.
static const struct executable {
    uint8_t identity[16];
    uint16_t type, machine;
    uint32_t version;
    uintptr_t entry, segments_offset, sections_offset;
    uint32_t flags;
    uint16_t header_size, segment_size, segment_count, sections[3];
    struct segment {
        uint32_t type;
#if __riscv_xlen == 64
        uint32_t flags;
        uintptr_t offset, address, physical, file_size, memory_size, alignment;
#else
        uintptr_t offset, address, physical, file_size, memory_size, flags, alignment;
#endif
    } segment;
    uint32_t code[2];
} counter_of_arguments = {
    .identity = {0x7f, 'E', 'L', 'F', WORD_BYTES / 4, 1, 1},
    .type = 2,
    .machine = 243,
    .version = 1,
    .entry = offsetof(struct executable, code),
    .segments_offset = offsetof(struct executable, segment),
    .header_size = offsetof(struct executable, segment),
    .segment_size = sizeof(struct segment),
    .segment_count = 1,
    .segment = {.type = 1,
                .flags = 5,
                .file_size = sizeof(struct executable),
                .memory_size = sizeof(struct executable),
                .alignment = PAGE},
    .code = {SYS_exit << 20 | 0x893, 0x73}, // li a7, SYS_exit; ecall
};

static int run_file(void)
{
    for (int i = 0; i < PAGE / 2; i++)
        copy[i] = 'x';
    const char *vector[] = {"one", copy, "", NULL};
    return (int)system_call(SYS_exec, (uintptr_t) "/count", (uintptr_t)vector, 0) + 100;
}

static void try_exec(void)
{
    int file = open("count", O_CREATE | O_WRONLY), size = sizeof counter_of_arguments;
    spawn(run_file);
    expect(wait() == 99, "an empty file cannot be run");
    expect(write(file, &counter_of_arguments, size) == size && close(file), "a program is stored");
    spawn(run_file);
    expect(wait() == 3 && unlink("count"), "a stored program gets its arguments");
}

int program(void)
{
    for (int i = 0; i < LONG; i++)
        pattern[i] = (char)(i % 251);
    try_files();
    try_pipes();
    try_exec();
    unsigned before = free_frames();
    fill_store();
    expect(free_frames() == before, "files take no frames");
    print("files: ok\n");
    return 0;
}
