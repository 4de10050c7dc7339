#include "backends/image/launch/attempt.h"

#include "backends/image/launch/guard.h"
#include "backends/image/launch/survey.h"
#include "backends/image/launch/tools.h"
#include "base/clock.h"
#include "base/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <regex.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

enum {
    USUAL_SILENT_SECONDS = 120,
    SILENCES_IN_ALL = 15, // a build that keeps printing may take this many times as long
    LOG_LIMIT = 16 << 20,
};

struct attempt {
    const struct entry *entry;
    const struct launch_request *request;
    const char *command;
    struct text log;
    size_t shown;
    int status;
    const char *hang; // how it hung, or NULL
};

static void show_lines(struct attempt *attempt)
{
    struct text *log = &attempt->log;
    for (char *end; (end = strchr(log->bytes + attempt->shown, '\n'));) {
        *end = '\0';
        if (attempt->request->progress)
            attempt->request->progress(attempt->request->context, log->bytes + attempt->shown);
        *end = '\n';
        attempt->shown = (size_t)(end - log->bytes) + 1;
    }
}

// Returns how the build hung, or NULL when its output has ended.
static const char *follow_output(struct attempt *attempt, int stream)
{
    double silence = attempt->request->silent_seconds;
    silence = silence > 0 ? silence : USUAL_SILENT_SECONDS;
    double started = clock_seconds(), heard = started;
    for (;;) {
        double now = clock_seconds();
        if (now - started > SILENCES_IN_ALL * silence || attempt->log.length > LOG_LIMIT)
            return "went on without end";
        struct pollfd ready = {.fd = stream, .events = POLLIN};
        if (poll(&ready, 1, 100) <= 0) {
            if (now - heard > silence)
                return "made no progress";
            continue;
        }
        char block[16384];
        ssize_t got = TEMP_FAILURE_RETRY(read(stream, block, sizeof block));
        if (got <= 0)
            return NULL;
        for (ssize_t i = 0; i < got; i++)
            block[i] = block[i] ? block[i] : ' ';
        text_append(&attempt->log, block, (size_t)got);
        show_lines(attempt);
        heard = clock_seconds();
    }
}

static bool run(struct attempt *attempt, const char *built, struct text *error)
{
    string_list environment = {0};
    int ends[2];
    if (!tools_install(attempt->entry, &environment, error)) {
        strings_free(&environment);
        return false;
    }
    *VECTOR_PUSH(&environment) = NULL;
    if (pipe2(ends, O_CLOEXEC) != 0)
        fatal("cannot create a pipe: %s", strerror(errno));
    char *record = entry_path(attempt->entry, ATTEMPT_RECORD);
    char *last_process = entry_path(attempt->entry, "last-process");
    struct guard_request request = {attempt->command, built,  environment.items,
                                    ends[1],          record, last_process};
    pid_t guard = guard_start(&request);
    if (guard < 0)
        fatal("cannot start a process: %s", strerror(errno));
    close(ends[1]);
    attempt->hang = follow_output(attempt, ends[0]);
    if (attempt->hang)
        kill(guard, SIGTERM);
    attempt->status = process_wait(guard);
    close(ends[0]);
    free(record);
    free(last_process);
    strings_free(&environment);
    return entry_write(attempt->entry, "log", &attempt->log, error);
}

// The text of a group in the first line of the log that matches, or NULL. The caller frees it.
static char *search(const struct attempt *attempt, const char *expression, unsigned group)
{
    regex_t pattern;
    if (regcomp(&pattern, expression, REG_EXTENDED | REG_NEWLINE) != 0)
        fatal("cannot compile the pattern %s", expression);
    regmatch_t match[4];
    const char *log = text_string(&attempt->log);
    bool found = regexec(&pattern, log, COUNT_OF(match), match, 0) == 0;
    regfree(&pattern);
    if (!found)
        return NULL;
    int length = match[group].rm_eo - match[group].rm_so;
    return text_format("%.*s", MINIMUM(length, 400), log + match[group].rm_so);
}

static bool says(const struct attempt *attempt, const char *expression)
{
    char *line = search(attempt, expression, 0);
    bool found = line != NULL;
    free(line);
    return found;
}

// NULL for what may be the tree's own program.
static const char *package_of(const char *program)
{
    static const struct {
        const char *start, *package;
    } packages[] = {
        {"riscv", "gcc-riscv64-unknown-elf"},
        {"make", "make"},
        {"gcc", "gcc"},
        {"cc", "gcc"},
        {"g++", "g++"},
        {"clang", "clang"},
        {"ld.lld", "lld"},
        {"llvm-", "llvm"},
        {"perl", "perl"},
        {"python3", "python3"},
        {"python", "python-is-python3"},
        {"cmake", "cmake"},
        {"ninja", "ninja-build"},
        {"cargo", "cargo"},
        {"git", "git"},
        {"xxd", "xxd"},
        {"mkfs.vfat", "dosfstools"},
        {"mkfs.fat", "dosfstools"},
        {"mcopy", "mtools"},
        {"qemu-img", "qemu-utils"},
        {"dtc", "device-tree-compiler"},
    };
    for (size_t i = 0; i < COUNT_OF(packages); i++)
        if (strncmp(program, packages[i].start, strlen(packages[i].start)) == 0)
            return packages[i].package;
    return NULL;
}

// The messages of make, dash and bash for a program that is not there.
#define NOT_FOUND(name)                                                                            \
    "^(g?make(\\[[0-9]+\\])?|[^ :]+: (line )?[0-9]+(: exec)?): " name                              \
    ": (not found|[Cc]ommand not found|No such file or directory)$"

static char *missing_program(const struct attempt *attempt)
{
    char *line = search(attempt, NOT_FOUND("[^ :]+"), 0);
    if (!line)
        return NULL;
    *strrchr(line, ':') = '\0';
    char *name = memory_string(strrchr(line, ' ') + 1);
    free(line);
    return name;
}

static enum launch_status blame_tools(const struct attempt *attempt, unsigned *remedies,
                                      struct text *error)
{
    char *program = entry_has(attempt->entry, "notes/no-toolchain")
                        ? memory_string("riscv64-unknown-elf-gcc")
                        : missing_program(attempt);
    const char *package = program ? package_of(file_base_name(program)) : NULL;
    if (says(attempt, NOT_FOUND("[^ :]*/[^ :]*")) || says(attempt, "warnings being treated as"))
        *remedies |= REMEDY_UNPIN_TOOLS;
    if (package)
        text_printf(error, "building the kernel needs %s; on Debian or Ubuntu, install %s", program,
                    package);
    free(program);
    return package ? LAUNCH_NO_TOOLCHAIN : LAUNCH_BUILD_FAILED;
}

static char *first_error(const struct attempt *attempt, unsigned *remedies)
{
    char *line =
        search(attempt,
               "^(.*: )?((fatal error|error|Error)(\\[[A-Z0-9]+\\])?: |undefined reference|"
               "multiple definition).*$",
               0);
    if (line)
        return line;
    if (says(attempt, "No rule to make target .README., needed by"))
        *remedies |= REMEDY_README;
    line = search(attempt, "^.*\\*\\*\\* .*Stop\\.$", 0);
    if (line)
        return line;
    *remedies |= REMEDY_SMALL_PROGRAMS;
    line = search(attempt, "^.*(Assertion|not found|No such file|Permission denied).*$", 0);
    return line ? line : search(attempt, "^.*\\*\\*\\* .*$", 0);
}

static enum launch_status diagnose(const struct attempt *attempt, unsigned *remedies,
                                   struct text *error)
{
    if (attempt->hang) {
        struct text process = {0};
        entry_read(attempt->entry, "last-process", &process);
        text_printf(error, "'%s' %s and was ended; it was running: %.400s", attempt->command,
                    attempt->hang, text_string(&process));
        text_free(&process);
        return LAUNCH_BUILD_HUNG;
    }
    if (says(attempt, "No rule to make target .qemu.\\.") && !attempt->request->command) {
        text_add(error, "the Makefile has no qemu target; say how the tree boots with --run");
        return LAUNCH_NO_IMAGE;
    }
    if (attempt->status == 0) {
        text_printf(error, "'%s' ended without starting QEMU", attempt->command);
        return LAUNCH_NO_IMAGE;
    }
    if (says(attempt,
             "error: (inttypes|stdio|stdlib|string|stdint|assert|sys/types)\\.h: No such") &&
        !file_exists("/usr/include/newlib")) {
        text_add(error, "the tree includes headers of a C library, which its compiler lacks; on "
                        "Debian or Ubuntu, install libnewlib-dev and libc6-dev");
        return LAUNCH_NO_TOOLCHAIN;
    }
    if (blame_tools(attempt, remedies, error) == LAUNCH_NO_TOOLCHAIN)
        return LAUNCH_NO_TOOLCHAIN;
    char *line = first_error(attempt, remedies);
    size_t hidden = strlen(attempt->entry->tree); // the user knows files by their place in the tree
    if (line)
        text_printf(error, "'%s' failed: %s", attempt->command,
                    path_is_within(line, attempt->entry->tree) && line[hidden] ? line + hidden + 1
                                                                               : line);
    else
        text_printf(error, "'%s' failed with status %d", attempt->command, attempt->status);
    text_printf(error, " (all of its output is in %s/log)", attempt->entry->folder);
    free(line);
    return LAUNCH_BUILD_FAILED;
}

enum launch_status attempt_build(const struct entry *entry, const char *built,
                                 const struct launch_request *request, unsigned *remedies,
                                 struct text *error)
{
    struct attempt attempt = {.entry = entry, .request = request};
    attempt.command = request->command ? request->command : "make qemu";
    entry_remove(entry, ATTEMPT_RECORD);
    *remedies = 0;
    enum launch_status status = LAUNCH_HOST_FAILED;
    if (run(&attempt, built, error))
        status = entry_has(entry, ATTEMPT_RECORD) && !attempt.hang
                     ? LAUNCH_READY
                     : diagnose(&attempt, remedies, error);
    text_free(&attempt.log);
    return status;
}
