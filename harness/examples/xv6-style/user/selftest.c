// Tries each part of the kernel, each in a process of its own.
#include "kernel/fs.h"
#include "user/test.h"

// The pattern differs from each block to the next.
static char *patterned(int size)
{
    char *bytes = grow(size);
    for (int i = 0; i < size; i++)
        bytes[i] = (char)(i % 251);
    return bytes;
}

// Reads to the end, in pieces that straddle blocks.
static void expect_pattern(int descriptor, int size)
{
    char *piece = grow(PAGE + 8);
    int done = 0;
    for (int length; (length = read(descriptor, piece, PAGE + 8)) > 0;)
        for (int i = 0; i < length; i++)
            EXPECT(piece[i] == (char)(done++ % 251));
    EXPECT(done == size);
}

static volatile int shared = 1;

static void overwrite(void)
{
    EXPECT(shared == 1);
    shared = 2;
    exit(shared);
}

static void copy_on_write(void)
{
    EXPECT(status_of(spawn(overwrite)) == 2 && shared == 1);
    EXPECT(wait(NULL) == -1);
}

static void lazy_growth(void)
{
    volatile char *heap = sbrklazy(1024 * MEBIBYTE);
    EXPECT(heap != SBRK_ERROR);
    for (int i = 0; i < 1024 * MEBIBYTE; i += 100 * MEBIBYTE)
        EXPECT(heap[i]++ == 0 && heap[i] == 1);
}

static void files(void)
{
    int size = 3 * MEBIBYTE + 5, file = open("test", O_CREATE | O_WRONLY | O_TRUNC);
    char *bytes = patterned(size);
    EXPECT(write(file, bytes, 8) == 8 && write(file, BAD_ADDRESS, 1) == -1);
    EXPECT(write(file, bytes + 8, size - 8) == size - 8 && read(file, bytes, 1) == -1);
    EXPECT(close(file) == 0 && write(file, bytes, 1) == -1);

    file = open("/test", O_RDONLY);
    EXPECT(unlink("test") == 0 && open("test", O_RDONLY) == -1);
    EXPECT(read(file, BAD_ADDRESS, 1) == -1);
    expect_pattern(file, size);
}

static int fill_disk(const char *bytes)
{
    int file = open("test", O_CREATE | O_WRONLY | O_TRUNC), blocks = 0;
    while (write(file, bytes, BSIZE) == BSIZE)
        blocks++;
    close(file);
    return blocks;
}

// Both fills also need the blocks of the file that `files` removed while it was open.
static void full_disk(void)
{
    char *bytes = grow(BSIZE);
    int blocks = fill_disk(bytes);
    EXPECT(blocks > FS_BLOCKS - 100 && fill_disk(bytes) == blocks && unlink("test") == 0);
}

static int ends[2];

static void run_copy(void)
{
    close(1);
    dup(ends[1]);
    exec("test", (char *[]){"test", "a", "b", NULL});
    exit(1);
}

static void exec_from_disk(void)
{
    char *bytes = grow(16 * PAGE);
    int size = read(open("echo", O_RDONLY), bytes, 16 * PAGE);
    EXPECT(size > 0 && write(open("test", O_CREATE | O_WRONLY), bytes, size) == size);
    EXPECT(pipe(ends) == 0 && status_of(spawn(run_copy)) == 0);
    EXPECT(read(ends[0], bytes, PAGE) == 4 && bytes[0] == 'a' && bytes[2] == 'b');
    EXPECT(open("test", O_TRUNC) >= 0 && status_of(spawn(run_copy)) == 1 && unlink("test") == 0);
}

static void write_pattern(void)
{
    EXPECT(write(ends[1], patterned(10 * PAGE), 10 * PAGE) == 10 * PAGE);
}

static void pipes(void)
{
    EXPECT(pipe(BAD_ADDRESS) == -1 && pipe(ends) == 0 && ends[0] == 3);
    int child = spawn(write_pattern);
    close(ends[1]);
    expect_pattern(ends[0], 10 * PAGE);
    EXPECT(status_of(child) == 0);
    EXPECT(pipe(ends) == 0 && close(ends[0]) == 0 && write(ends[1], "x", 1) == -1);
}

static void sleeping(void)
{
    int before = uptime();
    EXPECT(pause(3) == 0 && uptime() >= before + 3);
}

static void store_to_code(void)
{
    *(volatile char *)store_to_code = 0;
}

static void spin(void)
{
    for (;;)
        shared++;
}

static void read_forever(void)
{
    char byte;
    read(ends[0], &byte, 1);
}

// More processes spin than there are harts, so this one goes on only if they are preempted.
static void killing(void)
{
    EXPECT(status_of(spawn(store_to_code)) == KILLED && pipe(ends) == 0);
    int children[NCPU + 1];
    for (int i = 0; i <= NCPU; i++)
        children[i] = spawn(i ? spin : read_forever);
    pause(3);
    for (int i = 0; i <= NCPU; i++)
        EXPECT(kill(children[i]) == 0 && status_of(children[i]) == KILLED);
    EXPECT(kill(children[0]) == -1);
}

int main(void)
{
    begin_tests();
    check("copy on write", copy_on_write);
    check("lazy growth", lazy_growth);
    check("files", files);
    check("full disk", full_disk);
    check("exec from disk", exec_from_disk);
    check("pipes", pipes);
    check("sleep", sleeping);
    check("kill", killing);
    return end_tests("selftest");
}
