#include "cli/commands.h"

#include "report/words.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

enum {
    JOB_LIMIT = 512
};

static uint64_t read_number(const struct cli_options *options, const char *name, const char *value,
                            uint64_t lowest, uint64_t highest)
{
    char *end;
    errno = 0;
    uint64_t number = strtoull(value, &end, strncmp(value, "0x", 2) == 0 ? 16 : 10);
    if (!isdigit((unsigned char)*value) || *end || errno || number < lowest || number > highest)
        cli_fail(options, "--%s takes a number from %" PRIu64 " to %" PRIu64 ", not '%s'", name,
                 lowest, highest, value);
    return number;
}

// The place of the value among the row's alternatives, which follow the order of an enum.
static unsigned read_choice(const struct cli_options *options, const struct option_row *row,
                            const char *value)
{
    const char *next = row->value;
    for (unsigned place = 0; *next; place++) {
        size_t length = strcspn(next, "|");
        if (length == strlen(value) && strncasecmp(next, value, length) == 0)
            return place;
        next += length + (next[length] == '|');
    }
    cli_fail(options, "--%s takes %s, not '%s'", row->name, row->value, value);
}

static void set_machine(struct cli_options *options, const char *name, const char *value)
{
    struct text error = {0};
    if (!options_set(&options->machine, name, value, &error))
        cli_fail(options, "--%s: %s", name, text_string(&error));
}

static void set_flag(struct cli_options *options, enum option option)
{
    options->first |= option == OPTION_FIRST;
    options->no_corpus |= option == OPTION_NO_CORPUS;
    options->any_kernel |= option == OPTION_ANY_KERNEL;
    options->qemu |= option == OPTION_QEMU;
    options->gdb |= option == OPTION_GDB;
    options->verbose |= option == OPTION_VERBOSE;
    options->json |= option == OPTION_JSON;
    if (option == OPTION_STRICT)
        set_machine(options, "strict", "on");
    if (option == OPTION_POSIX)
        set_machine(options, "posix", "on");
}

static void set_value(struct cli_options *options, enum option option, const char *value)
{
    const struct option_row *row = &option_rows[option];
    const char **paths[OPTION_COUNT] = {[OPTION_OUT] = &options->out,
                                        [OPTION_KNOWN] = &options->known,
                                        [OPTION_JUNIT] = &options->junit,
                                        [OPTION_SARIF] = &options->sarif,
                                        [OPTION_GRADESCOPE] = &options->gradescope,
                                        [OPTION_CSV] = &options->csv,
                                        [OPTION_KERNEL] = &options->kernel.folder,
                                        [OPTION_RUN] = &options->kernel.command,
                                        [OPTION_BINDING] = &options->kernel.binding};
    if (paths[option]) {
        *paths[option] = value;
    } else if (option == OPTION_TIME || option == OPTION_LIMIT) {
        if (!words_read_duration(value,
                                 option == OPTION_TIME ? &options->seconds : &options->limit))
            cli_fail(options, "--%s takes a time such as 90s, 10m or 8h, up to a year, not '%s'",
                     row->name, value);
    } else if (option == OPTION_TASK) {
        options->task = read_number(options, row->name, value, 0, INT32_MAX);
        options->has_task = true;
    } else if (option == OPTION_CASES) {
        options->cases = read_number(options, row->name, value, 1, INT64_MAX);
    } else if (option == OPTION_JOBS) {
        options->jobs = read_number(options, row->name, value, 1, JOB_LIMIT);
    } else if (option == OPTION_REPEAT) {
        options->repeat = read_number(options, row->name, value, 1, 1000000000);
    } else if (option == OPTION_SEED) {
        options->seed = read_number(options, row->name, value, 0, INT64_MAX);
        options->seeded = true;
    } else if (option == OPTION_ENGINE) {
        options->engine = read_choice(options, row, value);
    } else if (option == OPTION_BACKEND) {
        options->kernel.backend = read_choice(options, row, value);
    } else if (option == OPTION_CHECKS) {
        options->checks = read_choice(options, row, value);
    } else if (option == OPTION_ELF) {
        strings_add(&options->images, value);
    } else {
        set_machine(options, row->name, value);
    }
}

// The value is NULL for an option that takes none.
static void pass_on(struct cli_options *options, enum option option, const char *value)
{
    static const bool stays[OPTION_COUNT] = {
        [OPTION_JOBS] = true,  [OPTION_ELF] = true,     [OPTION_OUT] = true,
        [OPTION_KNOWN] = true, [OPTION_CSV] = true,     [OPTION_LIMIT] = true,
        [OPTION_TASK] = true,  [OPTION_BINDING] = true, [OPTION_JSON] = true};
    if (!stays[option])
        *VECTOR_PUSH(&options->for_campaigns) =
            text_format("--%s%s%s", option_rows[option].name, value ? "=" : "", value ?: "");
}

// Reads `--name`, `--name VALUE` or `--name=VALUE`. Returns the last argument that it used.
static char **read_option(char **argument, struct cli_options *options, uint64_t *given)
{
    const char *word = *argument;
    size_t length = strcspn(word, "=");
    enum option option = 0;
    while (option < OPTION_COUNT &&
           (strncmp(word, "--", 2) != 0 || strlen(option_rows[option].name) + 2 != length ||
            strncmp(word + 2, option_rows[option].name, length - 2) != 0))
        option++;
    if (option == OPTION_COUNT)
        cli_fail(options, "unknown option %.*s; see vmfuzz --help", (int)length, word);
    *given |= UINT64_C(1) << option;
    const struct option_row *row = &option_rows[option];
    if (!row->value && word[length])
        cli_fail(options, "--%s takes no value", row->name);
    if (!row->value) {
        set_flag(options, option);
        pass_on(options, option, NULL);
        return argument;
    }
    const char *value = word[length] ? word + length + 1 : *++argument;
    if (!value || !*value || (!word[length] && strncmp(value, "--", 2) == 0))
        cli_fail(options, "--%s needs a value: %s", row->name, row->value);
    set_value(options, option, value);
    pass_on(options, option, value);
    return argument;
}

static const struct command_row *find_command(const struct cli_options *options, const char *name)
{
    for (const struct command_row *command = command_rows; command->name; command++)
        if (strcmp(command->name, name) == 0)
            return command;
    cli_fail(options, "unknown command '%s'; see vmfuzz --help", name);
}

static void check_usage(const struct command_row *command, const struct cli_options *options,
                        uint64_t given)
{
    for (enum option option = 0; option < OPTION_COUNT; option++)
        if (given >> option & 1 && !command_takes(command, option))
            cli_fail(options, "%s does not take --%s; see vmfuzz %s --help", command->name,
                     option_rows[option].name, command->name);
    if (options->arguments.count < command->fewest)
        cli_fail(options, "%s needs %s; see vmfuzz %s --help", command->name, command->arguments,
                 command->name);
    if (options->arguments.count > command->most)
        cli_fail(options, "unexpected argument '%s'%s; see vmfuzz %s --help",
                 options->arguments.items[command->most],
                 command->most ? "" : " (a kernel's folder goes after --kernel)", command->name);
}

static void check_kernel(const struct cli_options *options)
{
    const char *folder = options->kernel.folder;
    bool has_trees = folder || strcmp(options->command, "class") == 0;
    if (options->kernel.command && !has_trees)
        cli_fail(options, "--run needs --kernel DIR, the tree in which the command applies");
    if (options->kernel.binding && !has_trees)
        cli_fail(options, "--binding needs --kernel DIR, the tree whose calls it describes");
    if (options->kernel.binding && access(options->kernel.binding, R_OK) != 0)
        cli_fail(options, "--binding %s: %s", options->kernel.binding, strerror(errno));
    if (folder && !file_is_folder(folder))
        cli_fail(options, "--kernel %s: %s", folder,
                 file_exists(folder) ? "not a folder" : strerror(errno));
    if (options->machine.mode == MODE_SV32 && options->machine.firmware == FIRMWARE_OPENSBI)
        cli_fail(options, "there is no OpenSBI for sv32; it boots with --firmware none");
}

static bool has_word(char **arguments, const char *word)
{
    for (; *arguments && strcmp(*arguments, "--") != 0; arguments++)
        if (strcmp(*arguments, word) == 0)
            return true;
    return false;
}

const struct command_row *cli_parse(int count, char **arguments, struct cli_options *options)
{
    *options = (struct cli_options){.repeat = 1, .checks = CHECKS_STEP};
    arguments += count > 0;
    options->words = arguments;
    options->json_errors = has_word(arguments, "--json");
    if (has_word(arguments, "--version")) {
        puts("vmfuzz " VMFUZZ_VERSION);
        exit(STATUS_CLEAN);
    }
    const struct command_row *command = NULL;
    uint64_t given = 0;
    bool help = false, literal = false;
    for (char **next = arguments; *next; next++) {
        const char *word = *next;
        if (!literal && strcmp(word, "--") == 0)
            literal = true;
        else if (!literal && (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 ||
                              (!command && strcmp(word, "help") == 0)))
            help = true;
        else if (!literal && word[0] == '-' && word[1] && !isdigit((unsigned char)word[1]))
            next = read_option(next, options, &given);
        else if (command)
            strings_add(&options->arguments, word);
        else
            command = find_command(options, word);
    }
    if (help) {
        help_print(command);
        exit(STATUS_CLEAN);
    }
    if (!command)
        cli_fail(options, "which command? Try `vmfuzz fuzz`, or see vmfuzz --help");
    check_usage(command, options, given);
    options->command = command->name;
    check_kernel(options);
    return command;
}
