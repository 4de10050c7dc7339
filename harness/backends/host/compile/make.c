#include "backends/host/compile/make.h"

#include "backends/image/launch/guard.h"
#include "base/clock.h"
#include "base/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum {
    OUTPUT_LIMIT = 64 << 20,
    COMMAND_LINE_LIMIT = 1 << 20,
};

enum ending {
    FINISHED,
    HUNG,
    INTERRUPTED,
};

// Until the earlier mask is put back, a signal that would end this process only makes the returned
// descriptor readable. It is delivered then, to whatever handler the program has.
static int hold_interruptions(sigset_t *earlier)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    sigset_t held;
    sigemptyset(&held);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        struct sigaction action;
        if (sigaction(numbers[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
            sigaddset(&held, numbers[i]);
    }
    sigprocmask(SIG_BLOCK, &held, earlier);
    return signalfd(-1, &held, SFD_CLOEXEC);
}

static enum ending follow(int stream, int interruptions, double deadline, struct text *output)
{
    while (clock_seconds() < deadline && output->length < OUTPUT_LIMIT) {
        struct pollfd ready[] = {{stream, POLLIN, 0}, {interruptions, POLLIN, 0}};
        if (poll(ready, COUNT_OF(ready), 100) <= 0)
            continue;
        if (ready[1].revents)
            return INTERRUPTED;
        char block[16384];
        ssize_t got = TEMP_FAILURE_RETRY(read(stream, block, sizeof block));
        if (got <= 0)
            return FINISHED;
        text_append(output, block, (size_t)got);
    }
    return HUNG;
}

static enum ending run(struct guard_request *request, double seconds, struct text *output,
                       int *status)
{
    int ends[2];
    sigset_t earlier;
    if (pipe2(ends, O_CLOEXEC) != 0)
        fatal("cannot create a pipe: %s", strerror(errno));
    request->output = ends[1];
    int interruptions = hold_interruptions(&earlier);
    pid_t guard = guard_start(request);
    if (guard < 0)
        fatal("cannot start a process: %s", strerror(errno));
    close(ends[1]);
    enum ending ending = follow(ends[0], interruptions, clock_seconds() + seconds, output);
    if (ending != FINISHED)
        kill(guard, SIGTERM);
    *status = process_wait(guard);
    close(ends[0]);
    close(interruptions);
    sigprocmask(SIG_SETMASK, &earlier, NULL);
    return ending;
}

static void explain_stop(const struct guard_request *request, enum ending ending, double seconds,
                         struct text *out)
{
    struct text culprit = {0}, ignored = {0};
    text_clear(out);
    file_read(request->last_process, COMMAND_LINE_LIMIT, &culprit, &ignored);
    if (ending == INTERRUPTED)
        text_add(out, "interrupted while `make -n` was reading the Makefile");
    else if (ending == HUNG)
        text_printf(out,
                    "the Makefile hangs: `make -n` did not finish within %g seconds, and was still "
                    "running `%.200s`",
                    seconds, text_string(&culprit));
    else
        text_add(out, "the Makefile starts QEMU even under `make -n`");
    text_free(&culprit);
    text_free(&ignored);
}

enum make_result make_ask(const char *folder, const char *goal, double seconds, struct text *output)
{
    // The variables of a make that started vmfuzz must not reach this one.
    char *command = text_format("MAKEFLAGS= MAKELEVEL= exec make -nsB CC=" MAKE_COMPILER
                                " TOOLPREFIX=vmfuzz-marker- %s",
                                goal ? goal : "");
    char *record = text_format("%s/.vmfuzz-qemu", folder);
    char *last_process = text_format("%s/.vmfuzz-last-process", folder);
    struct guard_request request = {.command = command,
                                    .folder = folder,
                                    .environment = environ,
                                    .record = record,
                                    .last_process = last_process};
    int status;
    text_clear(output);
    enum ending ending = run(&request, seconds, output, &status);
    bool stopped = ending != FINISHED || file_exists(record);
    if (stopped)
        explain_stop(&request, ending, seconds, output);
    free(command);
    free(record);
    free(last_process);
    return stopped ? MAKE_STOPPED : status == 0 ? MAKE_ANSWERED : MAKE_FAILED;
}
