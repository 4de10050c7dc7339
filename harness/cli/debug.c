// vmfuzz replay --gdb TRACE. It shows the finding and then becomes GDB, which runs this same
// command again with STOP_VARIABLE set. That second run stops at the guilty moment.
#include "cli/kernel.h"

#include "base/process.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/record.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

#define STOP_VARIABLE "VMFUZZ_STOP_FOR_GDB"

// Standard output as it was, for an image's replies to GDB.
static int replies = -1;

// GDB has a breakpoint here.
__attribute__((noinline)) void vmfuzz_guilty_moment(struct runner *runner);

void vmfuzz_guilty_moment(struct runner *runner)
{
    if (!run_image_file(runner))
        return;
    run_serve_debugger(runner, STDIN_FILENO, replies);
    exit(STATUS_FINDINGS);
}

static void add_command(string_list *words, const char *start, const char *value, const char *end)
{
    strings_add(words, "-ex");
    *VECTOR_PUSH(words) = text_format("%s%s%s", start, value, end);
}

// Source files are named from the kernel's folder, which for some trees lies a little deeper.
static void add_sources(string_list *words, const struct cli_options *options, const json_t *place)
{
    char *top =
        options->kernel.folder ? memory_string(options->kernel.folder) : resource_path("src");
    const char *path = field_text(place, "path");
    int inner = (int)strlen(path) - (int)strlen(field_text(place, "file"));
    strings_add(words, "-d");
    *VECTOR_PUSH(words) = text_format("%s/%.*s", top, MAXIMUM(inner, 0), path);
    free(top);
}

// This command's own, for a shell.
static void add_arguments(const struct cli_options *options, struct text *command)
{
    for (char **word = options->words; *word; word++) {
        text_add(command, " ");
        escape_shell(command, *word);
    }
}

static void add_image_words(string_list *words, const struct cli_options *options, const char *self,
                            const char *file)
{
    struct text command = {0};
    escape_shell(&command, self);
    add_arguments(options, &command);
    add_command(words, "set remotetimeout ", "600", ""); // it replays the trace first
    add_command(words, "target remote | exec ", command.bytes, " 2>/dev/null");
    strings_add(words, file);
    text_free(&command);
}

// The machine handles the kernel's crashes, and counts its time, with these signals.
static void add_host_words(string_list *words, const struct cli_options *options, const char *self)
{
    struct text arguments = {0};
    add_arguments(options, &arguments);
    add_command(words, "handle ", "SIGSEGV SIGBUS SIGILL SIGFPE SIGVTALRM", " nostop noprint pass");
    add_command(words, "break ", "vmfuzz_guilty_moment", "");
    add_command(words, "run", arguments.bytes, " >/dev/null 2>&1");
    strings_add(words, self);
    text_free(&arguments);
}

static _Noreturn void become_gdb(const struct cli_options *options, const json_t *record,
                                 const char *image_file)
{
    const json_t *place = json_array_get(json_object_get(record, "clues"), 0);
    char *self = file_of_this_program();
    char *gdb =
        (image_file ? process_find("gdb-multiarch") ?: process_find("riscv64-unknown-elf-gdb")
                    : NULL)
            ?: process_find("gdb");
    string_list words = {0};
    if (!gdb)
        cli_fail(options, "--gdb needs GDB; Debian's package is %s",
                 image_file ? "gdb-multiarch" : "gdb");
    strings_add(&words, gdb);
    strings_add(&words, "-q");
    add_sources(&words, options, place);
    if (image_file)
        add_image_words(&words, options, self, image_file);
    else
        add_host_words(&words, options, self);
    // A name from the kernel must not be able to end the command and start another.
    const char *function = *field_text(place, "function") ? field_text(place, "function")
                                                          : field_text(record, "function");
    if (!function[strspn(function,
                         "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_")])
        add_command(&words, "frame function ", function, "");
    *VECTOR_PUSH(&words) = NULL;
    setenv(STOP_VARIABLE, "1", 1);
    setenv("VMFUZZ_NO_SUSPECTS", "1", 1);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){0}, NULL); // GDB would inherit it
    fflush(NULL);
    execv(gdb, words.items);
    cli_fail(options, "cannot run %s: %s", gdb, strerror(errno));
}

static void run_to_the_moment(const struct examination *examination)
{
    struct run_request request = examine_request(examination);
    struct run_result result = {0};
    request.stop = vmfuzz_guilty_moment;
    run_trace(examination->builds->runner, &examination->trace, &request, &result);
    text_free(&result.error);
}

int cli_debug(const struct cli_options *options)
{
    const char *path = options->arguments.items[0];
    bool is_under_gdb = getenv(STOP_VARIABLE);
    struct builds builds = cli_builds(options, CHECKS_STEP);
    struct examination examination;
    if (options->arguments.count > 1 || file_is_folder(path) || options->json || options->qemu ||
        options->checks != CHECKS_STEP)
        cli_fail(options, "--gdb takes one trace, and does not go with --json, --qemu or --checks");
    if (is_under_gdb) {
        replies = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
        dup2(STDERR_FILENO, STDOUT_FILENO);
    }
    bool is_found = cli_examine(options, &builds, &examination) == VERDICT_FINDING;
    if (!is_found) {
        display_note("%s has no finding, so there is nowhere to stop", path);
    } else if (is_under_gdb) {
        run_to_the_moment(&examination);
    } else {
        json_t *record = cli_record(options, path, &examination);
        record_show(record);
        if (!field_integer(record, "step"))
            cli_fail(options,
                     "it shows during the boot, where --gdb cannot stop; use QEMU's own -s -S");
        become_gdb(options, record, run_image_file(builds.runner));
    }
    examine_free(&examination);
    builds_close(&builds);
    return is_found ? STATUS_FINDINGS : STATUS_CLEAN;
}
