// Builds a copy of the xv6-style example, boots it with its own `make qemu`, and types at its
// shell.
#include "base/clock.h"
#include "base/file.h"
#include "base/process.h"
#include "base/tests/suite.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define COPY "xv6-style"

enum {
    PATIENCE = 120 // seconds; only a guard against hangs
};

struct machine {
    pid_t make;
    int console;
    struct text screen; // since the last line typed
};

static void await_prompt(struct machine *machine)
{
    struct text *screen = &machine->screen;
    text_clear(screen);
    double deadline = clock_seconds() + PATIENCE;
    while (!file_has_suffix(text_string(screen), "\n$ ")) {
        char bytes[1024];
        struct pollfd console = {.fd = machine->console, .events = POLLIN};
        bool ready = poll(&console, 1, 1000) > 0;
        ssize_t length = ready ? read(machine->console, bytes, sizeof bytes) : 0;
        if (length > 0)
            text_append(screen, bytes, (size_t)length);
        if ((ready && length <= 0) || strstr(text_string(screen), "panic") ||
            clock_seconds() > deadline) {
            process_kill(machine->make);
            ck_abort_msg("no prompt after: %.3000s", text_string(screen));
        }
    }
}

static void shut_down(struct machine *machine)
{
    ck_assert(dprintf(machine->console, "\001x") > 0);
    ck_assert_int_eq(process_wait(machine->make), 0);
    close(machine->console);
    text_free(&machine->screen);
}

static void expect(struct machine *machine, const char *words)
{
    if (!strstr(text_string(&machine->screen), words)) {
        process_kill(machine->make);
        ck_abort_msg("no '%s' in: %.3000s", words, text_string(&machine->screen));
    }
}

static void run(struct machine *machine, const char *line, const char *words)
{
    ck_assert(dprintf(machine->console, "%s\r", line) > 0);
    await_prompt(machine);
    expect(machine, words);
}

// `setting` is a variable for make, or NULL.
static struct machine boot(const char *setting)
{
    int ends[2];
    ck_assert(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    struct process_request request = {
        .arguments = (const char *[]){"env", "MAKEFLAGS=", "make", "-s", "qemu", setting, NULL},
        .folder = COPY,
        .input = ends[1],
        .output = ends[1],
        .errors = ends[1],
    };
    struct machine machine = {.console = ends[0]};
    machine.make = process_start(&request, &machine.screen);
    ck_assert_msg(machine.make > 0, "%s", text_string(&machine.screen));
    close(ends[1]);
    await_prompt(&machine);
    expect(&machine, "xv6-style: 32 MiB\n");
    return machine;
}

static void make_copy(void)
{
    struct text output = {0};
    const char *arguments[] = {"cp", "-R", (SOURCE_ROOT "/harness/examples/xv6-style"), COPY, NULL};
    folder_remove(COPY);
    ck_assert_msg(process_run(arguments, NULL, PATIENCE, &output) == 0, "%s", text_string(&output));
    text_free(&output);
}

START_TEST(the_example_passes_its_self_test_and_keeps_files_over_a_reboot)
{
    make_copy();
    struct machine machine = boot(NULL);
    run(&machine, "echo one  twp\bo | cat > kept", "kept\n$ ");
    run(&machine, "selftest", "\nselftest: ok\n");
    run(&machine, "mmaptest", "\nmmaptest: ok\n");
    run(&machine, "round 20", "\nround: begin\nround: end\n");
    shut_down(&machine);

    machine = boot("CPUS=1");
    run(&machine, "cat < kept", "\none two\n");
    run(&machine, "rm kept", "kept\n$ ");
    run(&machine, "cat kept", "\ncat: cannot print kept\n");
    run(&machine, "absent", "\nsh: cannot run absent\n");
    shut_down(&machine);
}

START_TEST(each_variant_passes_its_self_test)
{
    static const char *const variants[][3] = {
        {"VARIANTS=swap", "swaptest", "\nswaptest: ok\n"},
        {"VARIANTS=demand", "demandtest", "\ndemandtest: ok\n"},
        {"VARIANTS=shm", "shmtest", "\nshmtest: ok\n"},
        {"VARIANTS=threads", "threadstest", "\nthreadstest: ok\n"},
        {"VARIANTS=swap demand shm threads", "threadstest", "\nthreadstest: ok\n"},
    };
    make_copy();
    for (size_t i = 0; i < COUNT_OF(variants); i++) {
        struct machine machine = boot(variants[i][0]);
        run(&machine, variants[i][1], variants[i][2]);
        shut_down(&machine);
    }
}

START_TEST(an_unknown_variant_is_named)
{
    struct text output = {0};
    const char *arguments[] = {"env", "MAKEFLAGS=", "make", "-n", "VARIANTS=shm paging", NULL};
    make_copy();
    ck_assert_int_ne(process_run(arguments, COPY, PATIENCE, &output), 0);
    ck_assert_ptr_nonnull(strstr(text_string(&output), "VARIANTS has 'paging'"));
    text_free(&output);
}

TEST_MAIN("example-boot", the_example_passes_its_self_test_and_keeps_files_over_a_reboot,
          each_variant_passes_its_self_test, an_unknown_variant_is_named)
