// The first process: reads a line, and runs the program that it names.
#include "user.h"

enum {
    WORD_LIMIT = 16,
    END_OF_INPUT = 'D' - '@',
    DELETE = 0x7f,
};

static const char *const help[] = {
    "echo WORD...  prints its arguments",
    "isolation     a child reaches neither its parent's memory nor the kernel's",
    "text          stores to its own code",
    "stack         overflows its stack",
    "exhaust       uses all memory, and counts the frames that come back",
    "map           prints its own page table",
    "preempt       runs beside processes that never yield",
    "churn         forks, grows, protects and shrinks on every hart at once",
    "files         uses files and pipes, and runs a program that it has written",
    "mappings      maps files and zeroes, privately and shared",
    "threads       faults, forks and unmaps beside threads on other harts",
    "kernel_stack  overflows the kernel's stack, which ends the machine",
    "exit          powers off",
};

static void read_line(char *line, size_t size)
{
    size_t length = 0;
    for (char typed = 0; typed != '\r' && typed != '\n';) {
        expect(system_call(SYS_read, STANDARD_INPUT, (uintptr_t)&typed, 1) == 1,
               "the console can be read");
        if (typed == END_OF_INPUT && length == 0)
            exit(0);
        if ((typed == DELETE || typed == '\b') && length > 0) {
            length--;
            print("\b \b");
        } else if (typed >= ' ' && typed < DELETE && length < size - 1) {
            line[length++] = typed;
            print("%c", typed);
        }
    }
    line[length] = '\0';
    print("\n");
}

static int become(void)
{
    system_call(SYS_exec, (uintptr_t)arguments[0], (uintptr_t)arguments, 0);
    print("cannot run %s; try help\n", arguments[0]);
    return 0;
}

static void run(char **words)
{
    if (string_equal(words[0], "exit"))
        exit(0);
    if (string_equal(words[0], "help")) {
        for (size_t i = 0; i < COUNT_OF(help); i++)
            print("%s\n", help[i]);
        return;
    }
    arguments = words;
    spawn(become);
    int status = wait();
    if (status != 0 && status != STATUS_KILLED)
        print("%s ended with status %d\n", words[0], status);
}

int program(void)
{
    print("Type help to list the programs, and exit to leave.\n");
    for (;;) {
        char line[128], *words[WORD_LIMIT + 1] = {0};
        print("$ ");
        read_line(line, sizeof line);
        if (string_split(line, words, WORD_LIMIT) > WORD_LIMIT)
            print("more than %d words\n", WORD_LIMIT);
        else if (words[0])
            run(words);
    }
}
