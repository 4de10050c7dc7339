// Stands for what `vmfuzz export` generates, so that program.c can be compiled and linted alone.
static const enum evidence evidence = BY_RESULTS;
#define CODE_START 0x800
#define TEXT_FILL 0x13
static const char exec_arguments[] = "";
static const long file_sizes[3] = {0}, first_bytes[3] = {0};
static const struct step steps[] = {{.pipe = 5, .action = LOAD, .count = 1, .text = "p0 load 0"}};

enum {
    SYS_fork = 1,
    SYS_exit,
    SYS_wait,
    SYS_pipe,
    SYS_read,
    SYS_exec,
    SYS_chdir,
    SYS_sbrk,
    SYS_sleep,
    SYS_open,
    SYS_write,
    SYS_unlink,
    SYS_mkdir,
    SYS_close,
};
