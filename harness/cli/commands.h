// The commands and their options, as tables. Parsing and --help read them, and a test checks that
// the manual page names them all.
#pragma once

#include "cli/cli.h"

enum option {
    OPTION_TIME,
    OPTION_CASES,
    OPTION_FIRST,
    OPTION_JOBS,
    OPTION_ENGINE,
    OPTION_SEED,
    OPTION_NO_CORPUS,
    OPTION_ELF,
    OPTION_QEMU,
    OPTION_GDB,
    OPTION_REPEAT,
    OPTION_CHECKS,
    OPTION_OUT,
    OPTION_KNOWN,
    OPTION_JUNIT,
    OPTION_SARIF,
    OPTION_GRADESCOPE,
    OPTION_CSV,
    OPTION_LIMIT,
    OPTION_TASK,
    OPTION_VERBOSE,
    OPTION_KERNEL,
    OPTION_ANY_KERNEL,
    OPTION_BACKEND,
    OPTION_RUN,
    OPTION_BINDING,
    OPTION_MODE,
    OPTION_FIRMWARE,
    OPTION_HARTS,
    OPTION_RAM,
    OPTION_STRICT,
    OPTION_POSIX,
    OPTION_JSON,
    OPTION_COUNT
};

struct option_row {
    const char *name;
    const char *value; // how help shows it, or NULL if it takes none
    const char *help;
};

struct command_row {
    const char *name, *arguments;
    unsigned fewest, most; // arguments
    uint64_t options;      // a bit for each
    int (*run)(const struct cli_options *options);
    const char *summary, *help;
    const char *out; // the help of --out, which differs between commands
};

extern const struct option_row option_rows[OPTION_COUNT];
extern const struct command_row command_rows[]; // it ends with a row of zeroes

static inline bool command_takes(const struct command_row *command, enum option option)
{
    return command->options >> option & 1;
}

// Returns the command. After --help, --version or a mistake it does not return.
const struct command_row *cli_parse(int count, char **arguments, struct cli_options *options);

// `command` is NULL for the overview.
void help_print(const struct command_row *command);
