// Tries mmap and munmap.
#include "kernel/fs.h"
#include "user/test.h"

enum {
    SIZE = 2 * PAGE + 100, // of the file
    WORKERS = 6,
    ROUNDS = 200,
};

static char *bytes;
static int file;

static void refusals(void)
{
    int ends[2], anonymous = MAP_PRIVATE | MAP_ANONYMOUS;
    file = make_file("test", SIZE);
    EXPECT(mmap(NULL, 0, PROT_READ, anonymous, -1, 0) == MAP_FAILED);
    EXPECT(mmap(NULL, -1UL, PROT_READ, anonymous, -1, 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1UL << 38, PROT_READ, anonymous, -1, 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, 8, anonymous, -1, 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, PROT_READ, 0, file, 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, PROT_READ, MAP_SHARED | MAP_PRIVATE, file, 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, PROT_READ, MAP_SHARED, file, 1) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, PROT_READ, MAP_SHARED, file, -PAGE) == MAP_FAILED);
    EXPECT(pipe(ends) == 0 && mmap(NULL, 1, PROT_READ, MAP_SHARED, ends[0], 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, PROT_READ, MAP_SHARED, 0, 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, PROT_WRITE, MAP_SHARED, open("test", O_WRONLY), 0) == MAP_FAILED);
    EXPECT(mmap(NULL, 1, PROT_WRITE, MAP_SHARED, open("test", O_RDONLY), 0) == MAP_FAILED);
    EXPECT(close(file) == 0 && mmap(NULL, 1, PROT_READ, MAP_SHARED, file, 0) == MAP_FAILED);

    bytes = map(1, READ_WRITE, MAP_PRIVATE, -1, 0);
    EXPECT(munmap(bytes + 1, 1) == -1 && munmap(bytes, 0) == -1 && munmap(bytes, -1UL) == -1);
    EXPECT(bytes[0] == 0 && munmap(NULL, 1UL << 38) == 0 && load_kills(bytes));
}

static void protections(void)
{
    static const uint code[] = {0x00700513, 0x00008067}; // li a0, 7; ret
    file = open("test", O_CREATE | O_RDWR | O_TRUNC);
    EXPECT(write(file, code, sizeof code) == sizeof code);
    for (int sharing = MAP_SHARED; sharing <= MAP_PRIVATE; sharing++) {
        EXPECT(((int (*)(void))map(1, PROT_EXEC, sharing, file, 0))() == 7);
        bytes = map(1, PROT_READ, sharing, file, 0);
        EXPECT(store_kills(bytes) && bytes[0] == 0x13 && store_kills(bytes));
        EXPECT(read(open("test", O_RDONLY), bytes, 1) == -1);
        EXPECT(status_of(spawn((void (*)(void))bytes)) == KILLED);
        bytes = map(1, PROT_NONE, sharing, file, 0);
        EXPECT(load_kills(bytes) && write(file, bytes, 1) == -1);
    }
}

static void overwrite(void)
{
    EXPECT(bytes[0] == 'a');
    bytes[0] = bytes[PAGE] = 'b';
}

static void private_mappings(void)
{
    close(make_file("test", SIZE));
    file = open("test", O_RDONLY);
    bytes = map(3 * PAGE, READ_WRITE, MAP_PRIVATE, file, PAGE);
    EXPECT(close(file) == 0 && bytes[5] == pattern(PAGE + 5));
    bytes[0] = 'a';
    EXPECT(status_of(spawn(overwrite)) == 0 && bytes[0] == 'a');
    EXPECT(bytes[PAGE] == pattern(2 * PAGE) && bytes[PAGE + 100] == 0 && bytes[2 * PAGE] == 0);
    EXPECT(munmap(bytes, 3 * PAGE) == 0 && byte_in("test", PAGE) == pattern(PAGE));

    bytes = map(100UL << 30, READ_WRITE, MAP_PRIVATE, -1, 0);
    bytes[0] = bytes[99UL << 30] = 'a';
    EXPECT(status_of(spawn(overwrite)) == 0 && bytes[0] == 'a' && bytes[PAGE] == 0);
}

static void map_again_and_exec(void)
{
    bytes = map(1, READ_WRITE, MAP_SHARED, open("test", O_RDWR), PAGE);
    bytes[1] = 'e';
    exec("default", (char *[]){"default", NULL});
    exit(1);
}

static void map_again_and_exit(void)
{
    map(1, PROT_WRITE, MAP_SHARED, open("test", O_RDWR), PAGE)[2] = 'x';
}

static void shared_mappings(void)
{
    bytes = map(2 * PAGE, READ_WRITE, MAP_SHARED, -1, 0);
    bytes[0] = 'a';
    EXPECT(status_of(spawn(overwrite)) == 0 && bytes[0] == 'b' && bytes[PAGE] == 'b');

    file = make_file("test", SIZE);
    EXPECT(status_of(spawn(map_again_and_exec)) == 0 && byte_in("test", PAGE + 1) == 'e');
    EXPECT(status_of(spawn(map_again_and_exit)) == 0 && byte_in("test", PAGE + 2) == 'x');
    bytes = map(4 * PAGE, READ_WRITE, MAP_SHARED, file, 0);
    bytes[0] = bytes[PAGE + 2] = bytes[SIZE - 1] = bytes[SIZE] = bytes[3 * PAGE] = 'a';
    EXPECT(status_of(spawn(map_again_and_exit)) == 0 && bytes[PAGE + 2] == 'x');
    EXPECT(munmap(bytes, 4 * PAGE) == 0 && byte_in("test", 0) == 'a');
    EXPECT(byte_in("test", SIZE - 1) == 'a' && byte_in("test", SIZE) == -1);
}

static void reads_and_writes(void)
{
    file = make_file("test", SIZE);
    bytes = map(3 * PAGE, READ_WRITE, MAP_SHARED, file, 0);
    bytes[2 * PAGE] = 'a';
    EXPECT(byte_in("test", 2 * PAGE) == 'a' && write(file, "w", 1) == 1 && bytes[SIZE] == 'w');
    EXPECT(map(1, PROT_READ, MAP_PRIVATE, file, 2 * PAGE)[0] == 'a');

    // Each of these copies meets a page that must first be read from the file.
    int ends[2];
    EXPECT(read(open("test", O_RDONLY), bytes + PAGE, 1) == 1 && bytes[PAGE] == pattern(0));
    EXPECT(write(file, map(1, PROT_READ, MAP_PRIVATE, file, 0) + 7, 1) == 1);
    EXPECT(pipe(ends) == 0 && write(ends[1], map(1, PROT_READ, MAP_PRIVATE, file, 0) + 9, 1) == 1);
    char *untouched = map(1, READ_WRITE, MAP_PRIVATE, file, 0);
    EXPECT(read(ends[0], untouched, 1) == 1 && untouched[0] == pattern(9));
    EXPECT(untouched[1] == pattern(1) && bytes[SIZE + 1] == pattern(7));

    EXPECT(open("test", O_TRUNC) >= 0 && bytes[PAGE] == 0);
    EXPECT(munmap(bytes, 3 * PAGE) == 0 && byte_in("test", 0) == -1);
}

static void holes(void)
{
    file = make_file("test", 5 * PAGE);
    bytes = map(5 * PAGE, READ_WRITE, MAP_SHARED, file, 0);
    bytes[2 * PAGE] = 'a';
    EXPECT(munmap(bytes + 2 * PAGE, 1) == 0 && munmap(bytes, PAGE) == 0);
    EXPECT(load_kills(bytes) && load_kills(bytes + 2 * PAGE));
    EXPECT(bytes[PAGE] == pattern(PAGE) && bytes[3 * PAGE] == pattern(3 * PAGE));
    EXPECT(map(1, PROT_READ, MAP_PRIVATE, -1, 0) == bytes + 2 * PAGE && bytes[2 * PAGE] == 0);
    bytes[4 * PAGE] = 'b';
    EXPECT(munmap(bytes, 5 * PAGE) == 0);
    EXPECT(byte_in("test", 2 * PAGE) == 'a' && byte_in("test", 4 * PAGE) == 'b');
}

static void limits(void)
{
    for (int i = 0; i < NMAP; i++)
        bytes = map(4 * PAGE, READ_WRITE, MAP_SHARED, -1, 0);
    EXPECT(mmap(NULL, 1, PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0) == MAP_FAILED);
    EXPECT(munmap(bytes + PAGE, PAGE) == -1 && bytes[PAGE] == 0);
    EXPECT(munmap(bytes + 3 * PAGE, 2 * PAGE) == 0 && munmap(bytes, NMAP * 4 * PAGE) == 0);

    bytes = map((uint64)bytes - MEBIBYTE, PROT_READ, MAP_PRIVATE, -1, 0);
    EXPECT(sbrklazy((int)(bytes - sbrk(0))) != SBRK_ERROR && sbrklazy(1) == SBRK_ERROR);
}

// More files come and go than the disk has room for.
static void removed_files(void)
{
    for (int i = 0; i <= FS_FILES; i++) {
        file = make_file("test", 1);
        bytes = map(1, PROT_READ, i % 2 ? MAP_SHARED : MAP_PRIVATE, file, 0);
        EXPECT(close(file) == 0 && unlink("test") == 0);
        EXPECT(bytes[0] == pattern(0) && munmap(bytes, 1) == 0);
    }
}

static void count_up(void)
{
    for (int i = 0; i < ROUNDS; i++) {
        int *counter = (int *)map(1, READ_WRITE, MAP_SHARED, file, 0);
        __sync_fetch_and_add(counter, 1);
        EXPECT(munmap(counter, 1) == 0);
    }
}

static void races(void)
{
    int count = 0, status;
    file = open("test", O_CREATE | O_RDWR | O_TRUNC);
    EXPECT(write(file, &count, sizeof count) == sizeof count);
    for (int i = 0; i < WORKERS; i++)
        spawn(count_up);
    while (wait(&status) > 0)
        EXPECT(status == 0);
    EXPECT(read(open("test", O_RDONLY), &count, sizeof count) > 0 && count == WORKERS * ROUNDS);
    EXPECT(unlink("test") == 0);
}

static void use_all_memory(void)
{
    for (bytes = map(1UL << 30, READ_WRITE, MAP_SHARED, -1, 0);; bytes += PAGE)
        *(volatile char *)bytes = 1;
}

static void shortage(void)
{
    EXPECT(status_of(spawn(use_all_memory)) == KILLED);
}

int main(void)
{
    begin_tests();
    check("refusals", refusals);
    check("protections", protections);
    check("private mappings", private_mappings);
    check("shared mappings", shared_mappings);
    check("reads and writes", reads_and_writes);
    check("holes", holes);
    check("limits", limits);
    check("removed files", removed_files);
    check("races", races);
    check("shortage", shortage);
    return end_tests("mmaptest");
}
