// Tries swapping.
#include "kernel/fs.h"
#include "user/test.h"

enum {
    PAGES = 3 * RESIDENT,
    WORKERS = 4,
};

static volatile char *pages;

// Moves each page from one generation of the pattern to the next.
static void advance(int count, int from)
{
    for (int i = 0; i < count; i++) {
        EXPECT(pages[i * PAGE + i] == (from ? pattern(i + from) : 0));
        pages[i * PAGE + i] = pattern(i + from + 1);
    }
}

static void more_than_ram(void)
{
    EXPECT(free_pages() > MEGABYTES * MEBIBYTE / PAGE);
}

static void advance_twice(void)
{
    advance(PAGES, 1);
    advance(PAGES, 2);
}

static void forks(void)
{
    for (int kind = 0; kind < 3; kind++) {
        pages = kind == 0   ? grow(PAGES * PAGE)
                : kind == 1 ? sbrklazy(PAGES * PAGE)
                            : map(PAGES * PAGE, READ_WRITE, MAP_PRIVATE, -1, 0);
        advance(PAGES, 0);
        for (int i = 0; i < WORKERS; i++)
            spawn(advance_twice);
        advance_twice();
        for (int status; wait(&status) > 0;)
            EXPECT(status == 0);
    }
}

static void copies(void)
{
    int file = make_file("test", PAGES * PAGE);
    char *copy = grow(PAGES * PAGE);
    EXPECT(close(file) == 0 && read(open("test", O_RDONLY), copy, PAGES * PAGE) == PAGES * PAGE);
    for (int i = 0; i < PAGES * PAGE; i += 509)
        EXPECT(copy[i] == pattern(i));
    EXPECT(unlink("test") == 0);
}

static void shrinking(void)
{
    for (int round = 0; round < 2; round++) {
        pages = sbrklazy(PAGES * PAGE);
        advance(PAGES, 0);
        grow(-PAGES * PAGE);
    }
}

static volatile int *started, *filled;

// Shared pages never go to the disk.
static void fill_ram(void)
{
    pages = map(1UL << 30, READ_WRITE, MAP_SHARED, -1, 0);
    for (*filled = 0;; ++*filled)
        pages[*filled * PAGE] = 1;
}

static int shared_capacity(void)
{
    EXPECT(status_of(spawn(fill_ram)) == KILLED);
    return *filled;
}

// It stays in user mode, with pages that its hart has cached.
static void spin_over_pages(void)
{
    pages = grow(RESIDENT / 2 * PAGE);
    advance(RESIDENT / 2, 0);
    *started = 1;
    for (int generation = 1; *started; generation++)
        advance(RESIDENT / 2, generation);
}

static int ends[2];

static void sleep_on_pages(void)
{
    char byte;
    pages = grow(RESIDENT * PAGE);
    advance(RESIDENT, 0);
    *started = 1;
    EXPECT(read(ends[0], &byte, 1) == 1);
    advance(RESIDENT, 1);
}

static int spawn_and_await(void (*function)(void))
{
    *started = 0;
    int child = spawn(function);
    while (!*started)
        pause(1);
    return child;
}

static void empty_allocator(void)
{
    started = (int *)map(1, READ_WRITE, MAP_SHARED, -1, 0);
    filled = started + 1;
    EXPECT(pipe(ends) == 0);
    int alone = shared_capacity(), child = spawn_and_await(sleep_on_pages);
    EXPECT(shared_capacity() > alone - RESIDENT); // so the child has given up most of its pages
    EXPECT(write(ends[1], "x", 1) == 1 && status_of(child) == 0);

    spawn_and_await(spin_over_pages);
    spawn(fill_ram);
    for (int status; wait(&status) > 0; *started = 0)
        EXPECT(status == 0 || status == KILLED); // either may find no frame at all
}

int main(void)
{
    begin_tests();
    check("more than RAM", more_than_ram);
    check("forks", forks);
    check("copies", copies);
    check("shrinking", shrinking);
    check("empty allocator", empty_allocator);
    return end_tests("swaptest");
}
