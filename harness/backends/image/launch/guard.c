#include "backends/image/launch/guard.h"

#include "base/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#define TRACE_OPTIONS                                                                              \
    (PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE | PTRACE_O_TRACEEXEC |         \
     PTRACE_O_EXITKILL)

enum {
    ARGUMENTS_LIMIT = 1 << 20
};

struct guard {
    const struct guard_request *request;
    pid_t shell;
    VECTOR(pid_t) running; // oldest first
    int status;
    bool done;
};

static void read_arguments(pid_t process, struct text *arguments)
{
    struct text ignored = {0};
    char *path = text_format("/proc/%d/cmdline", process);
    file_read(path, ARGUMENTS_LIMIT, arguments, &ignored);
    free(path);
    text_free(&ignored);
}

static void read_link(pid_t process, const char *name, char target[PATH_MAX])
{
    char *path = text_format("/proc/%d/%s", process, name);
    ssize_t length = readlink(path, target, PATH_MAX - 1);
    target[MAXIMUM(length, 0)] = '\0';
    free(path);
}

static bool names_qemu(const char *path)
{
    const char *name = file_base_name(path);
    return strncmp(name, "qemu-system-", strlen("qemu-system-")) == 0 ||
           strcmp(name, "qemu-kvm") == 0;
}

// `options` has NUL after each word.
static bool only_asks(const char *options, size_t length)
{
    static const char *const questions[] = {"-h", "-help", "--help", "-version", "--version"};
    for (size_t i = 0; i < COUNT_OF(questions); i++)
        if (length == strlen(questions[i]) + 1 && strcmp(options, questions[i]) == 0)
            return true;
    return false;
}

// Returns whether the program that the process has just loaded may run.
static bool admit(const struct guard *guard, pid_t process)
{
    char program[PATH_MAX], folder[PATH_MAX];
    read_link(process, "exe", program);
    struct text arguments = {0}, record = {0}, ignored = {0};
    read_arguments(process, &arguments);
    const char *first = text_string(&arguments);
    const char *name = names_qemu(program) ? program : first;
    size_t skipped = MINIMUM(strlen(first) + 1, arguments.length);
    bool admitted = !names_qemu(name) || only_asks(first + skipped, arguments.length - skipped);
    if (!admitted) {
        read_link(process, "cwd", folder);
        text_append(&record, folder, strlen(folder) + 1);
        text_append(&record, name, strlen(name) + 1);
        text_append(&record, first + skipped, arguments.length - skipped);
        file_write(guard->request->record, record.bytes, record.length, &ignored);
    }
    text_free(&arguments);
    text_free(&record);
    text_free(&ignored);
    return admitted;
}

static void forget(struct guard *guard, pid_t process)
{
    size_t kept = 0;
    VECTOR_EACH(other, &guard->running)
        if (*other != process)
            guard->running.items[kept++] = *other;
    guard->running.count = kept;
}

static void handle(struct guard *guard, pid_t process, int status)
{
    if (!WIFSTOPPED(status)) {
        forget(guard, process);
        if (process == guard->shell)
            guard->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
        // A command that succeeds may have left QEMU to start in the background.
        guard->done |= guard->status > 0 || file_exists(guard->request->record);
        return;
    }
    int event = status >> 16;
    unsigned long child = 0;
    if (event == PTRACE_EVENT_STOP) {
        forget(guard, process);
        *VECTOR_PUSH(&guard->running) = process;
    } else if (event == PTRACE_EVENT_EXEC) {
        if (ptrace(PTRACE_GETEVENTMSG, process, NULL, &child) == 0 && (pid_t)child != process)
            forget(guard, (pid_t)child); // a thread has taken over its process's id
        guard->done |= !admit(guard, process);
    } else if (event && ptrace(PTRACE_GETEVENTMSG, process, NULL, &child) == 0 &&
               kill((pid_t)child, 0) == 0) {
        forget(guard, (pid_t)child);
        *VECTOR_PUSH(&guard->running) = (pid_t)child;
    }
    if (guard->done)
        kill(process, SIGKILL);
    else
        ptrace(PTRACE_CONT, process, NULL, (long)(event ? 0 : WSTOPSIG(status)));
}

static void name_youngest(const struct guard *guard)
{
    struct text line = {0}, ignored = {0};
    for (size_t i = guard->running.count; i > 0 && !line.length; i--)
        read_arguments(guard->running.items[i - 1], &line);
    for (size_t i = 0; i + 1 < line.length; i++)
        line.bytes[i] = line.bytes[i] ? line.bytes[i] : ' ';
    file_write(guard->request->last_process, line.bytes, line.length, &ignored);
    text_free(&line);
    text_free(&ignored);
}

static _Noreturn void become_shell(const struct guard_request *request, int gate)
{
    char ignored;
    if (TEMP_FAILURE_RETRY(read(gate, &ignored, 1)) != 1)
        _exit(127);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGPIPE, SIG_DFL);
    setsid(); // without a terminal, nothing can ask the user a question
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    int input = open("/dev/null", O_RDONLY);
    if (input >= 0 && dup2(input, STDIN_FILENO) >= 0 && dup2(request->output, STDOUT_FILENO) >= 0 &&
        dup2(request->output, STDERR_FILENO) >= 0 && chdir(request->folder) == 0)
        execle("/bin/sh", "sh", "-c", request->command, NULL, request->environment);
    _exit(127);
}

// The shell waits at a gate until it is traced.
static pid_t start_shell(const struct guard_request *request, bool *traced)
{
    int gate[2];
    if (pipe2(gate, O_CLOEXEC) != 0)
        _exit(127);
    pid_t shell = fork();
    if (shell == 0) {
        close(gate[1]);
        become_shell(request, gate[0]);
    }
    *traced = shell > 0 && ptrace(PTRACE_SEIZE, shell, NULL, (long)TRACE_OPTIONS) == 0;
    if (shell < 0 || write(gate[1], "", 1) != 1)
        _exit(127);
    return shell;
}

static _Noreturn void stand_guard(const struct guard_request *request, pid_t parent)
{
    sigset_t awaited;
    sigemptyset(&awaited);
    sigaddset(&awaited, SIGCHLD);
    sigaddset(&awaited, SIGTERM);
    sigprocmask(SIG_BLOCK, &awaited, NULL);
    signal(SIGCHLD, SIG_DFL);
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    if (getppid() != parent)
        _exit(127);
    bool traced;
    struct guard guard = {.request = request, .shell = start_shell(request, &traced)};
    *VECTOR_PUSH(&guard.running) = guard.shell;
    int status;
    while (!guard.done) {
        if (sigwaitinfo(&awaited, NULL) == SIGTERM) {
            name_youngest(&guard);
            guard.done = true;
        }
        pid_t process;
        while ((process = waitpid(-1, &status, __WALL | WNOHANG)) > 0)
            handle(&guard, process, status);
        guard.done |= process < 0; // nothing is left running
    }
    int result = guard.status;
    kill(-guard.shell, SIGKILL);
    VECTOR_EACH(process, &guard.running)
        kill(*process, SIGKILL);
    for (pid_t process; traced && (process = TEMP_FAILURE_RETRY(waitpid(-1, &status, __WALL))) > 0;)
        handle(&guard, process, status);
    _exit(result);
}

pid_t guard_start(const struct guard_request *request)
{
    pid_t parent = getpid(), guard = fork();
    if (guard == 0)
        stand_guard(request, parent);
    return guard;
}

bool guard_can_trace(void)
{
    pid_t child = fork();
    if (child == 0)
        _exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0);
    return child > 0 && process_wait(child) == 0;
}
