// Tries clone.
#include "kernel/param.h"
#include "user/test.h"

enum {
    THREADS_AT_ONCE = 4,
    PAGES = 32,
    ROUNDS = 20,
};

static volatile int counter, stop;
static char *volatile bytes;

static int start(int (*function)(void))
{
    int thread = thread_start(map(PAGE, READ_WRITE, MAP_PRIVATE, -1, 0) + PAGE, function);
    EXPECT(thread > 0);
    return thread;
}

static void run_together(int (*function)(void))
{
    for (int i = 0; i < THREADS_AT_ONCE; i++)
        start(function);
    for (int status; wait(&status) > 0;)
        EXPECT(status == 0);
}

static int grow_and_map(void)
{
    *grow(PAGE) = 'g';
    bytes = map(1, READ_WRITE, MAP_PRIVATE, -1, 0);
    bytes[0] = 'm';
    return 7;
}

static void one_space(void)
{
    char *old_break = sbrk(0);
    EXPECT(clone(NULL) == -1 && status_of(start(grow_and_map)) == 7);
    EXPECT(sbrk(0) == old_break + PAGE && *old_break == 'g' && bytes[0] == 'm');
}

static int touch_pages(void)
{
    for (int i = 0; i < PAGES; i++) {
        __sync_fetch_and_add((int *)(bytes + i * PAGE), 1);
        EXPECT((*sbrklazy(PAGE))++ == 0);
    }
    return 0;
}

static void racing_faults(void)
{
    bytes = sbrklazy(PAGES * PAGE);
    run_together(touch_pages);
    for (int i = 0; i < PAGES; i++)
        EXPECT(bytes[i * PAGE] == THREADS_AT_ONCE);
}

static int count_until_stopped(void)
{
    int count = 0;
    while (!stop)
        EXPECT(counter++ == count++);
    return 0;
}

static void await_counter(void)
{
    for (int seen = counter; counter == seen;)
        pause(1);
}

static void watch_counter(void)
{
    int seen = counter;
    pause(1);
    EXPECT(counter == seen);
}

// A hart that kept its right to write would change the child's copy.
static void fork_beside_a_writer(void)
{
    int thread = start(count_until_stopped);
    for (int round = 0; round < ROUNDS; round++) {
        await_counter();
        EXPECT(status_of(spawn(watch_counter)) == 0);
    }
    stop = 1;
    EXPECT(status_of(thread) == 0);
}

static int read_until_killed(void)
{
    for (volatile char *page = bytes; *page == 'a';)
        counter++;
    return 1;
}

// A hart that kept its entry would read the junk in a free frame.
static void unmap_beside_a_reader(void)
{
    for (int round = 0; round < ROUNDS; round++) {
        bytes = map(1, READ_WRITE, MAP_PRIVATE, -1, 0);
        bytes[0] = 'a';
        int thread = start(read_until_killed);
        await_counter();
        EXPECT(munmap(bytes, 1) == 0 && status_of(thread) == KILLED);
    }
}

static int exec_default(void)
{
    exec("default", (char *[]){"default", NULL});
    return 1;
}

static int ends[2];

static int outlive_creator(void)
{
    char byte;
    close(ends[1]);
    EXPECT(read(ends[0], &byte, 1) == 0 && counter == 5);
    EXPECT(status_of(start(exec_default)) == 0 && status_of(spawn(watch_counter)) == 0);
    bytes[0] = 'z';
    return 0;
}

static void start_and_leave(void)
{
    EXPECT(pipe(ends) == 0);
    start(outlive_creator);
    counter = 5;
}

static void leaving(void)
{
    bytes = map(1, READ_WRITE, MAP_SHARED, -1, 0);
    EXPECT(status_of(spawn(start_and_leave)) == 0);
    for (int ticks = 0; ticks < 1000 && bytes[0] != 'z'; ticks++)
        pause(1);
    EXPECT(bytes[0] == 'z');
}

static int sleep_until_stopped(void)
{
    while (!stop)
        pause(1);
    return 0;
}

static void all_slots(void)
{
    int count = 0;
    while (thread_start(grow(PAGE) + PAGE, sleep_until_stopped) > 0)
        count++;
    stop = 1;
    EXPECT(count > NPROC - 8);
    for (int status; wait(&status) > 0; count--)
        EXPECT(status == 0);
    EXPECT(count == 0);
}

int main(void)
{
    begin_tests();
    check("one space", one_space);
    check("leaving", leaving);
    check("racing faults", racing_faults);
    check("fork beside a writer", fork_beside_a_writer);
    check("unmap beside a reader", unmap_beside_a_reader);
    check("all slots", all_slots);
    return end_tests("threadstest");
}
