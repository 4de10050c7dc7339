#include "qemu/session.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/process.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum channel {
    CHANNEL_AGENT,   // QEMU's standard input and output
    CHANNEL_ERRORS,  // its standard error
    CHANNEL_MONITOR, // QMP
    CHANNEL_CONSOLE, // ends the agent's pause
    CHANNEL_COUNT
};

enum {
    ERRORS_KEPT = 2000 // bytes
};

struct session {
    const char *program;
    pid_t child; // 0 once it has been waited for
    double patience;
    int sockets[CHANNEL_COUNT];
    struct text received[CHANNEL_COUNT];
    bool negotiated; // with the monitor
};

// Whatever QEMU did, it is gone afterwards. One that has closed its sockets is already exiting, so
// the kill does not hide its status.
static bool give_up(struct session *session, bool hung, struct text *error)
{
    kill(-session->child, SIGKILL);
    int status = process_wait(session->child);
    session->child = 0;
    if (hung)
        text_printf(error, "%s did not answer for %g seconds, and was stopped", session->program,
                    session->patience);
    else if (status > 128)
        text_printf(error, "%s was ended by signal %d (%s)", session->program, status - 128,
                    strsignal(status - 128));
    else
        text_printf(error, "%s ended early, with status %d", session->program, status);

    char words[ERRORS_KEPT];
    ssize_t length = recv(session->sockets[CHANNEL_ERRORS], words, sizeof words, MSG_DONTWAIT);
    while (length > 0 && words[length - 1] == '\n')
        length--;
    if (length > 0)
        text_printf(error, ": %.*s", (int)length, words);
    return false;
}

// Sends `length` bytes while it receives, until the channel has delivered `wanted` bytes in all.
static bool converse(struct session *session, enum channel channel, const char *bytes,
                     size_t length, size_t wanted, struct text *error)
{
    struct text *received = &session->received[channel];
    double deadline = clock_seconds() + session->patience;
    while (length > 0 || received->length < wanted) {
        struct pollfd ready = {session->sockets[channel], length ? POLLIN | POLLOUT : POLLIN, 0};
        double left = deadline - clock_seconds();
        if (left <= 0)
            return give_up(session, true, error);
        if (poll(&ready, 1, (int)(left * 1000) + 1) <= 0)
            continue;
        char block[1 << 16];
        ssize_t moved;
        if (ready.revents & ~POLLOUT) {
            if ((moved = recv(ready.fd, block, sizeof block, 0)) <= 0)
                return give_up(session, false, error);
            if (received->length < wanted)
                deadline = clock_seconds() + session->patience;
            text_append(received, block, (size_t)moved);
        } else if ((moved = send(ready.fd, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL)) > 0) {
            bytes += moved;
            length -= (size_t)moved;
        }
    }
    return true;
}

static void consume(struct text *text, size_t length)
{
    memmove(text->bytes, text->bytes + length, text->length - length + 1);
    text->length -= length;
}

size_t session_exchange(struct session *session, const struct text *requests,
                        struct agent_reply *replies, size_t count, struct text *error)
{
    struct text *received = &session->received[CHANNEL_AGENT];
    converse(session, CHANNEL_AGENT, requests->bytes, requests->length, count * sizeof *replies,
             error);
    size_t came = MINIMUM(count, received->length / sizeof *replies);
    if (came > 0) {
        memcpy(replies, received->bytes, came * sizeof *replies);
        consume(received, came * sizeof *replies);
    }
    return came;
}

static bool ask_agent(struct session *session, struct agent_request request, struct text *error)
{
    struct agent_reply reply;
    const struct text bytes = {.bytes = (char *)&request, .length = sizeof request};
    return session_exchange(session, &bytes, &reply, 1, error) == 1;
}

static json_t *next_message(struct session *session, struct text *error)
{
    struct text *received = &session->received[CHANNEL_MONITOR];
    const char *end;
    for (size_t seen = 0; !(end = strchr(text_string(received) + seen, '\n'));) {
        seen = received->length;
        if (!converse(session, CHANNEL_MONITOR, NULL, 0, seen + 1, error))
            return NULL;
    }
    json_t *message = json_loadb(received->bytes, (size_t)(end - received->bytes), 0, NULL);
    if (!message || json_object_get(message, "error")) {
        text_printf(error, "the monitor of %s answered: %.*s", session->program,
                    (int)MINIMUM(end - received->bytes, ERRORS_KEPT), received->bytes);
        json_decref(message);
        return NULL;
    }
    consume(received, (size_t)(end + 1 - received->bytes));
    return message;
}

// Passes over the greeting and any events. Appends the result if it is a string.
static bool ask_monitor(struct session *session, const char *command, struct text *answer,
                        struct text *error)
{
    if (!converse(session, CHANNEL_MONITOR, command, strlen(command), 0, error))
        return false;
    for (json_t *message; (message = next_message(session, error));) {
        const json_t *result = json_object_get(message, "return");
        bool done = result != NULL;
        if (json_is_string(result))
            text_add(answer, json_string_value(result));
        json_decref(message);
        if (done)
            return true;
    }
    return false;
}

bool session_info_mem(struct session *session, unsigned space, struct text *listing,
                      struct text *error)
{
    static const char negotiate[] = "{\"execute\": \"qmp_capabilities\"}";
    static const char info_mem[] = "{\"execute\": \"human-monitor-command\", "
                                   "\"arguments\": {\"command-line\": \"info mem\"}}";
    if (!ask_agent(session, (struct agent_request){.verb = AGENT_SHOW, .space = space}, error) ||
        (!session->negotiated && !ask_monitor(session, negotiate, listing, error)))
        return false;
    session->negotiated = true;
    return ask_monitor(session, info_mem, listing, error) &&
           converse(session, CHANNEL_CONSOLE, "\n", 1, 0, error);
}

// QEMU starts in the image's folder, since a path would need quoting among its options.
static pid_t launch(const char *program, const char *folder, const char *image,
                    const int theirs[CHANNEL_COUNT], struct text *error)
{
    char *loader = text_format("loader,cpu-num=0,file=%s", image);
    char *monitor = text_format("socket,id=monitor,fd=%d", theirs[CHANNEL_MONITOR]);
    char *console = text_format("socket,id=console,fd=%d", theirs[CHANNEL_CONSOLE]);
    // clang-format off
    const char *arguments[] = {
        program, "-machine", "virt", "-m", "2G", "-bios", "none", "-device", loader,
        "-nodefaults", "-display", "none", "-nic", "none",
        "-chardev", monitor, "-mon", "chardev=monitor,mode=control",
        "-chardev", console, "-semihosting-config", "enable=on,target=native,chardev=console",
        NULL};
    // clang-format on
    fcntl(theirs[CHANNEL_MONITOR], F_SETFD, 0);
    fcntl(theirs[CHANNEL_CONSOLE], F_SETFD, 0);
    pid_t child = process_start(&(struct process_request){.arguments = arguments,
                                                          .folder = folder,
                                                          .input = theirs[CHANNEL_AGENT],
                                                          .output = theirs[CHANNEL_AGENT],
                                                          .errors = theirs[CHANNEL_ERRORS]},
                                error);
    free(loader);
    free(monitor);
    free(console);
    return child;
}

static bool connect_to_qemu(struct session *session, const char *image, struct text *error)
{
    int theirs[CHANNEL_COUNT];
    for (int i = 0; i < CHANNEL_COUNT; i++) {
        int pair[2];
        if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) != 0)
            fatal("cannot create a socket: %s", strerror(errno));
        session->sockets[i] = pair[0];
        theirs[i] = pair[1];
    }
    char *found = process_find(session->program), *folder = resource_path("qemu");
    char *program = found ? realpath(found, NULL) : NULL;
    char *path = text_format("%s/%s", folder, image);
    if (!program)
        text_printf(error, "%s is not in PATH; on Debian and Ubuntu, install qemu-system-misc",
                    session->program);
    else if (!file_exists(path))
        text_printf(error, "%s is missing; build or install vmfuzz again", path);
    else
        session->child = launch(program, folder, image, theirs, error);
    for (int i = 0; i < CHANNEL_COUNT; i++)
        close(theirs[i]);
    free(found);
    free(program);
    free(folder);
    free(path);
    return session->child > 0;
}

struct session *session_start(enum paging_mode mode, double patience, struct text *error)
{
    struct session *session = memory_zeroed(1, sizeof *session);
    session->program = mode == MODE_SV32 ? "qemu-system-riscv32" : "qemu-system-riscv64";
    session->patience = patience;
    struct agent_request greeting = {.verb = AGENT_PRESSURE, .frames = PRESSURE_OFF};
    if (connect_to_qemu(session, mode == MODE_SV32 ? "agent-rv32.elf" : "agent-rv64.elf", error) &&
        ask_agent(session, greeting, error))
        return session;
    session_end(session);
    return NULL;
}

void session_end(struct session *session)
{
    if (!session)
        return;
    if (session->child > 0)
        process_kill(session->child);
    for (int i = 0; i < CHANNEL_COUNT; i++) {
        close(session->sockets[i]);
        text_free(&session->received[i]);
    }
    free(session);
}
