// Mappings of all four kinds, through fork, exec, exit and the kernel's copies.
#include "user.h"

enum {
    FILE_SIZE = 2 * PAGE + 100,
    WORKERS = 4,
    ROUNDS = 50,
};

static char contents[FILE_SIZE + 1];
static char *volatile bytes;
static int file;

static char pattern(int offset)
{
    return (char)(1 + offset % 251);
}

static void make_file(void)
{
    for (int i = 0; i < FILE_SIZE; i++)
        contents[i] = pattern(i);
    file = open("mapped", O_CREATE | O_RDWR | O_TRUNC);
    expect(write(file, contents, FILE_SIZE) == FILE_SIZE, "a file can be written");
}

static void read_file(void)
{
    int reader = open("mapped", O_RDONLY);
    expect(read(reader, contents, sizeof contents) == FILE_SIZE && close(reader),
           "the file keeps its size");
}

static int try_refusals(void)
{
    make_file();
    expect(!mmap(0, PROT_READ, MAP_SHARED, file, 0) && !mmap(1, 8, MAP_SHARED, file, 0) &&
               !mmap(1, PROT_READ, 0, file, 0) && !mmap(1, PROT_READ, MAP_SHARED, file, 1),
           "bad sizes, protections, flags and offsets are refused");
    expect(!mmap(1, PROT_READ, MAP_SHARED, STANDARD_INPUT, 0) &&
               !mmap(1, PROT_READ, MAP_SHARED, file + 1, 0) &&
               !mmap(1, PROT_READ, MAP_PRIVATE, open("mapped", O_WRONLY), 0) &&
               !mmap(1, READ_WRITE, MAP_SHARED, open("mapped", O_RDONLY), 0),
           "only a file that allows the access can be mapped");
    bytes = mmap(1, PROT_NONE, MAP_SHARED, file, 0);
    expect(bytes && write(file, bytes, 1) < 0 && !munmap(bytes + 1, 1), "PROT_NONE allows nothing");
    return 0;
}

static int overwrite(void)
{
    bytes[0] = bytes[PAGE] = 'c';
    return 0;
}

static int try_forks(void)
{
    make_file();
    for (unsigned kind = 0; kind < 4; kind++) {
        bool shared = kind & 1, anonymous = kind & 2;
        unsigned flags = (shared ? MAP_SHARED : MAP_PRIVATE) | (anonymous ? MAP_ANONYMOUS : 0);
        bytes = mmap(3 * PAGE, READ_WRITE, flags, file, PAGE);
        char old = anonymous ? 0 : pattern(2 * PAGE);
        bytes[0] = 'p';
        spawn(overwrite);
        expect(wait() == 0 && bytes[0] == (shared ? 'c' : 'p') &&
                   bytes[PAGE] == (shared ? 'c' : old),
               "a child's stores show only in a shared mapping");
        expect(bytes[PAGE + 100] == 0 && bytes[2 * PAGE] == 0, "zeroes follow the end of a file");
        expect(munmap(bytes, 3 * PAGE), "a mapping can be removed");
        read_file();
        expect(contents[PAGE] == (kind ? 'c' : pattern(PAGE)), "only shared stores reach the file");
    }
    return 0;
}

static int store_and_exec(void)
{
    mmap(1, READ_WRITE, MAP_SHARED, file, 0)[1] = 'e';
    return (int)system_call(SYS_exec, (uintptr_t) "echo", (uintptr_t)(char *[]){"echo", NULL}, 0);
}

static int try_files(void)
{
    make_file();
    spawn(store_and_exec);
    expect(wait() == 0, "a process with a mapping can exec");
    bytes = mmap(3 * PAGE, READ_WRITE, MAP_SHARED, file, 0);
    expect(read(open("mapped", O_RDONLY), bytes + PAGE, 2) == 2 && bytes[PAGE + 1] == 'e',
           "a file can be read into an untouched mapping of itself");
    expect(munmap(bytes + PAGE, 1) && write(file, bytes + PAGE, 1) < 0, "a hole can be cut");
    expect(write(file, bytes + 2 * PAGE, 1) == 1 && bytes[FILE_SIZE] == pattern(2 * PAGE),
           "a write shows in the mapping");
    expect(unlink("mapped") && close(file) && bytes[5] == pattern(5), "a mapping keeps its file");
    return 0;
}

static int count_up(void)
{
    for (unsigned i = 0; i < ROUNDS; i++) {
        bytes = mmap(1, READ_WRITE, MAP_SHARED, file, 0);
        __atomic_fetch_add((int *)bytes, 1, __ATOMIC_RELAXED);
        munmap(bytes, 1);
    }
    return 0;
}

static int try_races(void)
{
    int count = 0;
    file = open("mapped", O_CREATE | O_RDWR);
    write(file, &count, sizeof count);
    for (unsigned i = 0; i < WORKERS; i++)
        spawn(count_up);
    for (unsigned i = 0; i < WORKERS; i++)
        expect(wait() == 0, "each worker succeeds");
    read(open("mapped", O_RDONLY), &count, sizeof count);
    expect(count == WORKERS * ROUNDS && unlink("mapped"), "no store to a shared page is lost");
    return 0;
}

int program(void)
{
    static int (*const trials[])(void) = {try_refusals, try_forks, try_files, try_races};
    return run_trials("mappings", trials, COUNT_OF(trials));
}
