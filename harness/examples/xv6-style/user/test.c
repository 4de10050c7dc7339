#include "user/test.h"

void expect(int condition, const char *file, int line)
{
    if (!condition) {
        printf("FAILED at %s:%d\n", file, line);
        exit(1);
    }
}

int spawn(void (*function)(void))
{
    int child = fork();
    EXPECT(child >= 0);
    if (child == 0) {
        function();
        exit(0);
    }
    return child;
}

int status_of(int child)
{
    int status;
    EXPECT(wait(&status) == child);
    return status;
}

int load_kills(const volatile char *address)
{
    int child = fork();
    if (child == 0)
        exit(*address);
    return status_of(child) == KILLED;
}

int store_kills(volatile char *address)
{
    int child = fork();
    if (child == 0)
        exit(*address = 0);
    return status_of(child) == KILLED;
}

char *grow(int size)
{
    char *bytes = sbrk(size);
    EXPECT(bytes != SBRK_ERROR);
    return bytes;
}

char *map(uint64 length, int protection, int sharing, int descriptor, long offset)
{
    int flags = descriptor < 0 ? sharing | MAP_ANONYMOUS : sharing;
    char *bytes = mmap(NULL, length, protection, flags, descriptor, offset);
    EXPECT(bytes != MAP_FAILED && (uint64)bytes % PAGE == 0);
    return bytes;
}

int make_file(const char *path, int size)
{
    int file = open(path, O_CREATE | O_RDWR | O_TRUNC);
    char *bytes = grow(size);
    for (int i = 0; i < size; i++)
        bytes[i] = pattern(i);
    EXPECT(write(file, bytes, size) == size);
    return file;
}

int byte_in(const char *path, int offset)
{
    int file = open(path, O_RDONLY), size = (offset / PAGE + 1) * PAGE;
    char *bytes = grow(size);
    int byte = read(file, bytes, offset + 1) > offset ? bytes[offset] : -1;
    EXPECT(close(file) == 0 && sbrk(-size) != SBRK_ERROR);
    return byte;
}

int free_pages(void)
{
    int pages = 0;
    for (int step = 64; step > 0; step /= 64)
        while (sbrk(step * PAGE) != SBRK_ERROR)
            pages += step;
    sbrk(-pages * PAGE);
    return pages;
}

static int free_at_first = -1;

// This program's own pages must not count as lost, and it may get them only on demand.
void begin_tests(void)
{
    extern char data_end[];
    for (uint64 page = PAGE; page < (uint64)data_end; page += PAGE)
        (void)*(volatile char *)page;
    free_at_first = free_pages();
}

void check(const char *name, void (*function)(void))
{
    EXPECT(status_of(spawn(function)) == 0);
    printf("%s: ok\n", name);
}

int end_tests(const char *name)
{
    EXPECT(free_pages() == free_at_first);
    printf("%s: ok\n", name);
    return 0;
}
