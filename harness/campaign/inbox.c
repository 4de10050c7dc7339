#include "campaign/inbox.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/process.h"
#include "campaign/display.h"
#include "campaign/field.h"
#include "campaign/record.h"
#include "campaign/store.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CLAIM_LIMIT = 512,       // waiting in memory
    UNCONFIRMED_LIMIT = 100, // files
    JUDGE_SECONDS = 240,     // beyond those for shrinking
};

static struct claim *add(struct inbox *inbox, enum claim_source source, const char *name)
{
    struct claim *claim = VECTOR_PUSH(&inbox->claims);
    *claim = (struct claim){.source = source, .name = memory_string(name)};
    return claim;
}

static void drop(struct inbox *inbox, struct claim *claim)
{
    free(claim->name);
    trace_free(&claim->trace);
    size_t later = inbox->claims.items + --inbox->claims.count - claim;
    memmove(claim, claim + 1, later * sizeof *claim);
}

static size_t resume_part(struct inbox *inbox, const struct plan *plan, const char *part,
                          enum claim_source source)
{
    char *folder = store_path(inbox->ledger->folder, "%s", part);
    size_t before = inbox->claims.count;
    string_list paths = {0};
    struct text error = {0};
    folder_list(folder, &paths, &error); // it need not exist
    VECTOR_EACH(path, &paths) {
        if (!file_has_suffix(*path, ".trace"))
            continue;
        struct claim *claim = add(inbox, source, *path);
        text_clear(&error);
        if (!trace_read(&claim->trace, *path, &error)) {
            display_note("passing over %s", text_string(&error));
            drop(inbox, claim);
        } else if (!plan->profile.has.any_machine) {
            claim->trace.options.strict = plan->chosen.strict; // this run decides what is a finding
        }
    }
    text_free(&error);
    strings_free(&paths);
    free(folder);
    return inbox->claims.count - before;
}

size_t inbox_resume(struct inbox *inbox, const struct plan *plan)
{
    size_t findings = resume_part(inbox, plan, "findings", CLAIM_FINDING);
    resume_part(inbox, plan, "related", CLAIM_FINDING);
    resume_part(inbox, plan, "unconfirmed", CLAIM_UNCONFIRMED);
    return findings;
}

// A worker's new claim goes before the doubtful ones of earlier runs.
static void promote_last(struct inbox *inbox)
{
    struct claim *first = inbox->claims.items + (inbox->judge != 0);
    struct claim *claim = inbox->claims.items + inbox->claims.count - 1;
    for (; claim > first && claim[-1].source == CLAIM_UNCONFIRMED; claim--) {
        struct claim moved = claim[-1];
        claim[-1] = *claim;
        *claim = moved;
    }
}

void inbox_collect(struct inbox *inbox, struct board *board)
{
    for (unsigned i = 0; i < board->slot_count; i++) {
        struct mailbox *mailbox = &board->slots[i].mailbox;
        if (!mailbox->full || inbox->claims.count >= CLAIM_LIMIT + UNCONFIRMED_LIMIT)
            continue;
        struct claim *claim =
            add(inbox, *mailbox->name ? CLAIM_WORKER : CLAIM_DEATH, mailbox->name);
        claim->table_level = mailbox->table_level;
        claim->moment = mailbox->moment;
        packed_read(&claim->trace, mailbox->content.bytes, mailbox->content.size);
        mailbox->full = false;
        promote_last(inbox);
    }
}

static bool is_saved(const struct claim *claim)
{
    return claim->source == CLAIM_FINDING || claim->source == CLAIM_UNCONFIRMED;
}

static bool is_needless(const struct inbox *inbox, const struct claim *claim)
{
    return claim->source == CLAIM_WORKER &&
           !ledger_wants(inbox->ledger, claim->name, claim->table_level);
}

// Returns the trace's path, which the caller frees.
static char *keep_unconfirmed(struct inbox *inbox, const struct claim *claim)
{
    inbox->unconfirmed++;
    if (is_saved(claim))
        return memory_string(claim->name);
    const char *campaign = inbox->ledger->folder;
    struct text text = {0}, error = {0};
    trace_print(&claim->trace, &text);
    char *folder = store_path(campaign, "unconfirmed");
    char *path = store_path(folder, "%s-%08" PRIx32 ".trace", *claim->name ? claim->name : "death",
                            (uint32_t)hash_bytes(0, text.bytes, text.length));
    if (store_count(campaign, "unconfirmed") < UNCONFIRMED_LIMIT &&
        !(folder_create(folder, &error) && file_write(path, text.bytes, text.length, &error)))
        display_note("%s", text_string(&error));
    free(folder);
    text_free(&text);
    text_free(&error);
    return path;
}

static void retire(struct inbox *inbox, const struct claim *claim, const char *reason)
{
    char *folder = store_path(inbox->ledger->folder, "fixed");
    char *path = store_path(folder, "%s", file_base_name(claim->name));
    struct text error = {0};
    if (folder_create(folder, &error) && rename(claim->name, path) == 0)
        display_note("%s no longer shows its finding (%s); moved to %s", claim->name, reason,
                     folder);
    inbox->fixed++;
    text_free(&error);
    free(path);
    free(folder);
}

static void accept_finding(struct inbox *inbox, const struct claim *claim, json_t *answer)
{
    json_t *record = json_object_get(answer, "record");
    const char *text = field_text(answer, "text");
    struct trace trace = {0};
    json_object_set_new(record, "found",
                        json_pack("{sf sf sI}", "seconds", claim->moment.seconds, "cpu_seconds",
                                  claim->moment.cpu_seconds, "cases",
                                  (json_int_t)claim->moment.cases));
    if (trace_parse(&trace, "a shrunk trace", text, strlen(text), &inbox->error))
        ledger_add(inbox->ledger, record, &trace);
    trace_free(&trace);

    const char *path = ledger_path(inbox->ledger, field_text(record, "name"));
    if (!path || !is_saved(claim) || strcmp(path, claim->name) == 0)
        return;
    if (claim->source == CLAIM_UNCONFIRMED ||
        strcmp(file_base_name(path), file_base_name(claim->name)) == 0)
        unlink(claim->name);
    else
        retire(inbox, claim, "it has another now");
}

static void settle(struct inbox *inbox, const struct claim *claim, int status)
{
    lseek(inbox->answer, 0, SEEK_SET);
    json_t *answer = status == 0 ? json_loadfd(inbox->answer, 0, NULL) : NULL;
    if (json_object_get(answer, "record")) {
        accept_finding(inbox, claim, answer);
    } else if (answer && claim->source == CLAIM_FINDING) {
        retire(inbox, claim, field_text(answer, "reason"));
    } else if (!answer || claim->source != CLAIM_UNCONFIRMED) {
        char *path = keep_unconfirmed(inbox, claim);
        if (!answer && !inbox->error.length)
            text_printf(&inbox->error, "the process that was to confirm %s ended with status %d",
                        path, status);
        free(path);
    }
    json_decref(answer);
}

// Files in memory carry the trace and the answer, so a full disk cannot hide a finding.
static int memory_file(const char *contents)
{
    int file = memfd_create("vmfuzz-claim", MFD_CLOEXEC);
    if (file < 0 || pwrite(file, contents, strlen(contents), 0) != (ssize_t)strlen(contents))
        fatal("cannot create a file in memory: %s", strerror(errno));
    return file;
}

static void start_judge(struct inbox *inbox, const struct claim *claim)
{
    struct text text = {0}, error = {0};
    trace_print(&claim->trace, &text);
    char *program = resource_path("confirm"), *seconds = text_format("%g", inbox->shrink_seconds);
    struct process_request request = {
        .arguments =
            (const char *[]){program, inbox->library, inbox->ledger->folder, seconds, NULL},
        .input = memory_file(text_string(&text)),
        .output = inbox->answer = memory_file(""),
        .errors = STDERR_FILENO};
    inbox->judge = process_start(&request, &error);
    if (inbox->judge < 0)
        fatal("%s", text_string(&error));
    inbox->deadline = clock_seconds() + inbox->shrink_seconds + JUDGE_SECONDS;
    close(request.input);
    free(program);
    free(seconds);
    text_free(&text);
}

static void dismiss_judge(struct inbox *inbox)
{
    close(inbox->answer);
    inbox->judge = 0;
}

bool inbox_tend(struct inbox *inbox)
{
    if (inbox->judge) {
        siginfo_t end = {0};
        if (clock_seconds() > inbox->deadline)
            kill(inbox->judge, SIGKILL);
        waitid(P_PID, inbox->judge, &end, WEXITED | WNOHANG | WNOWAIT);
        if (!end.si_pid)
            return true;
        settle(inbox, inbox->claims.items, process_wait(inbox->judge));
        dismiss_judge(inbox);
        drop(inbox, inbox->claims.items);
    }
    while (inbox->claims.count && is_needless(inbox, inbox->claims.items))
        drop(inbox, inbox->claims.items);
    if (inbox->claims.count)
        start_judge(inbox, inbox->claims.items);
    return inbox->claims.count;
}

void inbox_close(struct inbox *inbox)
{
    if (inbox->judge) {
        process_kill(inbox->judge);
        dismiss_judge(inbox);
    }
    while (inbox->claims.count) {
        struct claim *claim = inbox->claims.items;
        if (!is_needless(inbox, claim))
            free(keep_unconfirmed(inbox, claim));
        drop(inbox, claim);
    }
    VECTOR_FREE(&inbox->claims);
}
