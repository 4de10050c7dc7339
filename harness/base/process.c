#include "base/process.h"

#include "base/clock.h"
#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

static bool redirect(int chosen, int stream)
{
    int source = chosen ? chosen : open("/dev/null", O_RDWR | O_CLOEXEC);
    return source >= 0 && dup2(source, stream) >= 0;
}

// Returns only if the program could not be started.
static void become(const struct process_request *request, pid_t parent)
{
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGPIPE, SIG_DFL);
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(127);
    for (const char *const *pair = request->environment; pair && *pair; pair++)
        putenv((char *)*pair);
    if (redirect(request->input, STDIN_FILENO) && redirect(request->output, STDOUT_FILENO) &&
        redirect(request->errors, STDERR_FILENO) &&
        (!request->folder || chdir(request->folder) == 0))
        execvp(request->arguments[0], (char *const *)request->arguments);
}

pid_t process_start(const struct process_request *request, struct text *error)
{
    int report[2]; // closes on a successful exec, and carries errno otherwise
    if (pipe2(report, O_CLOEXEC) != 0)
        fatal("cannot create a pipe: %s", strerror(errno));
    pid_t parent = getpid(), child = fork();
    int cause = errno;
    if (child == 0) {
        become(request, parent);
        cause = errno;
        _exit(write(report[1], &cause, sizeof cause) < 0 ? 126 : 127);
    }
    close(report[1]);
    bool failed = child < 0 || TEMP_FAILURE_RETRY(read(report[0], &cause, sizeof cause)) > 0;
    close(report[0]);
    if (!failed)
        return child;
    if (child > 0)
        process_wait(child);
    text_fail(error, "cannot run %s: %s", request->arguments[0], strerror(cause));
    return -1;
}

int process_call(void (*function)(void *context), void *context)
{
    // The harness counts CPU time with this timer, which a child does not inherit.
    struct itimerval ticks;
    getitimer(ITIMER_VIRTUAL, &ticks);
    fflush(NULL);
    pid_t parent = getpid(), child = fork();
    if (child < 0)
        fatal("cannot start a process: %s", strerror(errno));
    if (child)
        return process_wait(child);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){ticks.it_interval, ticks.it_interval}, NULL);
    if (getppid() == parent)
        function(context);
    _exit(0);
}

int process_wait(pid_t child)
{
    int status = 0;
    if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
        return -1;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

void process_kill(pid_t child)
{
    kill(-child, SIGKILL);
    process_wait(child);
}

static bool read_until(int stream, double deadline, struct text *output)
{
    for (;;) {
        double left = deadline - clock_seconds();
        if (left <= 0)
            return false;
        struct pollfd ready = {.fd = stream, .events = POLLIN};
        if (poll(&ready, 1, (int)MINIMUM(left * 1000 + 1, 60000)) <= 0)
            continue;
        char block[16384];
        ssize_t got = TEMP_FAILURE_RETRY(read(stream, block, sizeof block));
        if (got <= 0)
            return true;
        text_append(output, block, (size_t)got);
    }
}

int process_run(const char *const *arguments, const char *folder, double seconds,
                struct text *output)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        fatal("cannot create a pipe: %s", strerror(errno));
    struct process_request request = {
        .arguments = arguments, .folder = folder, .output = ends[1], .errors = ends[1]};
    pid_t child = process_start(&request, output);
    close(ends[1]);
    bool ended = child > 0 && read_until(ends[0], clock_seconds() + seconds, output);
    close(ends[0]);
    if (ended)
        return process_wait(child);
    if (child > 0) {
        process_kill(child);
        text_printf(output, "%s did not finish within %g seconds", arguments[0], seconds);
    }
    return -1;
}

char *process_find(const char *name)
{
    if (strchr(name, '/'))
        return access(name, X_OK) == 0 ? memory_string(name) : NULL;
    for (const char *next = getenv("PATH"); next && *next;) {
        size_t length = strcspn(next, ":");
        char *path = text_format("%.*s/%s", (int)length, next, name);
        if (access(path, X_OK) == 0 && !file_is_folder(path))
            return path;
        free(path);
        next += length + (next[length] == ':');
    }
    return NULL;
}
