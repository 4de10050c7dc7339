// Tries exec on demand, with copies of this very program.
#include "user/test.h"

enum {
    LONGEST = 16 * PAGE // of this program's file
};

static volatile char data[4 * PAGE] = {[PAGE] = 'a', [2 * PAGE] = 'b', [3 * PAGE] = 'c'};
static volatile char zeroes[2 * MEGABYTES * MEBIBYTE]; // more than there is RAM

static void copy_self(int missing)
{
    char *bytes = grow(LONGEST);
    int size = read(open("demandtest", O_RDONLY), bytes, LONGEST) - missing;
    int file = open("test", O_CREATE | O_WRONLY | O_TRUNC);
    EXPECT(size > 0 && size + missing < LONGEST && write(file, bytes, size) == size);
}

static void read_data(void)
{
    EXPECT(data[2 * PAGE] == 'b' && zeroes[0] == 0 && zeroes[sizeof zeroes - 1] == 0);
}

// As the copy, each of whose pages of data is still in the file.
static void run_as_copy(void)
{
    int ends[2], file = open("test", O_WRONLY);
    char byte;
    EXPECT(write(file, "x", 1) == -1 && open("test", O_TRUNC) == -1 && close(file) == 0);
    EXPECT(unlink("test") == 0 && status_of(spawn(read_data)) == 0);
    EXPECT(pipe(ends) == 0 && write(ends[1], (char *)data + PAGE, 1) == 1);
    EXPECT(read(ends[0], &byte, 1) == 1 && byte == 'a');
    EXPECT(store_kills((char *)run_as_copy) && data[3 * PAGE] == 'c');
}

static void exec_copy(void)
{
    exec("test", (char *[]){"test", "as copy", NULL});
    exit(2);
}

static void untouched_pages(void)
{
    copy_self(0);
    EXPECT(status_of(spawn(exec_copy)) == 0);
}

static void cut_short(void)
{
    copy_self(3 * PAGE);
    EXPECT(status_of(spawn(exec_copy)) == 2 && open("test", O_TRUNC) >= 0 && unlink("test") == 0);
}

int main(int argc, char **argv)
{
    (void)argv;
    if (argc > 1) {
        run_as_copy();
        return 0;
    }
    begin_tests();
    check("untouched pages", untouched_pages);
    check("cut short", cut_short);
    return end_tests("demandtest");
}
