// A shell. A line is commands joined by |, each with < FILE and > FILE if it likes. Spaces must
// separate all words.
#include "kernel/param.h"
#include "user/user.h"

enum {
    LINE_SIZE = 256
};

static void insist(int condition, const char *verb, const char *object)
{
    if (!condition) {
        printf("sh: cannot %s %s\n", verb, object);
        exit(1);
    }
}

// Cuts the next word off the line. It is empty at the end.
static char *next_word(char **rest)
{
    while (**rest == ' ')
        ++*rest;
    char *word = *rest;
    while (**rest && **rest != ' ')
        ++*rest;
    if (**rest)
        *(*rest)++ = 0;
    return word;
}

static void replace(int descriptor, int by)
{
    close(descriptor);
    dup(by);
    close(by);
}

static void redirect(int descriptor, const char *path)
{
    int file = open(path, descriptor == 0 ? O_RDONLY : O_WRONLY | O_CREATE | O_TRUNC);
    insist(file >= 0, "open", path);
    replace(descriptor, file);
}

// Forks, and returns whether this is the child, whose output is the parent's input from now on.
static int fork_writer(void)
{
    int ends[2];
    insist(pipe(ends) == 0, "make", "a pipe");
    int child = fork();
    insist(child >= 0, "make", "a process");
    int writes = child == 0;
    replace(writes, ends[writes]);
    close(ends[!writes]);
    return writes;
}

// This process becomes the last command of the line.
static _Noreturn void run(char *rest)
{
    char *argv[MAXARG];
    int argc = 0;
    for (char *word; *(word = next_word(&rest));) {
        if (*word == '|') {
            if (fork_writer())
                break;
            argc = 0;
        } else if (*word == '<' || *word == '>') {
            redirect(*word == '>', next_word(&rest));
        } else {
            insist(argc < MAXARG - 1, "take", "so many words");
            argv[argc++] = word;
        }
    }
    argv[argc] = NULL;
    if (argc)
        insist(exec(argv[0], argv) >= 0, "run", argv[0]);
    exit(0);
}

int main(void)
{
    for (;;) {
        char line[LINE_SIZE + 1];
        write(2, "$ ", 2);
        int length = read(0, line, LINE_SIZE);
        if (length <= 0)
            return 0;
        line[length - (line[length - 1] == '\n')] = 0;
        int child = fork();
        if (child == 0)
            run(line);
        if (child < 0)
            printf("sh: cannot make a process\n");
        wait(NULL);
    }
}
