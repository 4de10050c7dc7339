#include "campaign/claims.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/process.h"
#include "campaign/store.h"
#include "report/field.h"
#include "report/record.h"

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

static struct claim *add(struct claim_queue *queue, enum claim_source source, const char *name)
{
    struct claim *claim = VECTOR_PUSH(&queue->claims);
    *claim = (struct claim){.source = source, .name = memory_string(name)};
    return claim;
}

static void drop(struct claim_queue *queue, struct claim *claim)
{
    free(claim->name);
    trace_free(&claim->trace);
    size_t later = queue->claims.items + --queue->claims.count - claim;
    memmove(claim, claim + 1, later * sizeof *claim);
}

static size_t resume_part(struct claim_queue *queue, const struct plan *plan, const char *part,
                          enum claim_source source)
{
    char *folder = store_path(queue->findings->folder, "%s", part);
    size_t before = queue->claims.count;
    string_list paths = {0};
    struct text error = {0};
    folder_list(folder, &paths, &error); // it need not exist
    VECTOR_EACH(path, &paths) {
        if (!file_has_suffix(*path, ".trace"))
            continue;
        struct claim *claim = add(queue, source, *path);
        text_clear(&error);
        if (!trace_read(&claim->trace, *path, &error)) {
            progress_note(queue->progress, "passing over %s", text_string(&error));
            drop(queue, claim);
        } else if (!plan->profile.has.any_machine) {
            claim->trace.options.strict = plan->chosen.strict; // this run decides what is a finding
        }
    }
    text_free(&error);
    strings_free(&paths);
    free(folder);
    return queue->claims.count - before;
}

size_t claims_resume(struct claim_queue *queue, const struct plan *plan)
{
    size_t findings = resume_part(queue, plan, "findings", CLAIM_FINDING);
    resume_part(queue, plan, "related", CLAIM_FINDING);
    resume_part(queue, plan, "unconfirmed", CLAIM_UNCONFIRMED);
    return findings;
}

// A worker's new claim goes before the doubtful ones of earlier runs.
static void promote_last(struct claim_queue *queue)
{
    struct claim *first = queue->claims.items + (queue->judge != 0);
    struct claim *claim = queue->claims.items + queue->claims.count - 1;
    for (; claim > first && claim[-1].source == CLAIM_UNCONFIRMED; claim--) {
        struct claim moved = claim[-1];
        claim[-1] = *claim;
        *claim = moved;
    }
}

void claims_collect(struct claim_queue *queue, struct shared_memory *shared)
{
    for (unsigned i = 0; i < shared->slot_count; i++) {
        struct mailbox *mailbox = &shared->slots[i].mailbox;
        if (!mailbox->full || queue->claims.count >= CLAIM_LIMIT + UNCONFIRMED_LIMIT)
            continue;
        struct claim *claim =
            add(queue, *mailbox->name ? CLAIM_WORKER : CLAIM_DEATH, mailbox->name);
        claim->table_level = mailbox->table_level;
        claim->moment = mailbox->moment;
        packed_read(&claim->trace, mailbox->content.bytes, mailbox->content.size);
        mailbox->full = false;
        promote_last(queue);
    }
}

static bool is_saved(const struct claim *claim)
{
    return claim->source == CLAIM_FINDING || claim->source == CLAIM_UNCONFIRMED;
}

static bool is_needless(const struct claim_queue *queue, const struct claim *claim)
{
    return claim->source == CLAIM_WORKER &&
           !finding_set_wants(queue->findings, claim->name, claim->table_level);
}

// Returns the trace's path, which the caller frees.
static char *keep_unconfirmed(struct claim_queue *queue, const struct claim *claim)
{
    queue->unconfirmed++;
    if (is_saved(claim))
        return memory_string(claim->name);
    const char *campaign = queue->findings->folder;
    struct text text = {0}, error = {0};
    trace_print(&claim->trace, &text);
    char *folder = store_path(campaign, "unconfirmed");
    char *path = store_path(folder, "%s-%08" PRIx32 ".trace", *claim->name ? claim->name : "death",
                            (uint32_t)hash_bytes(0, text.bytes, text.length));
    if (store_count(campaign, "unconfirmed") < UNCONFIRMED_LIMIT &&
        !(folder_create(folder, &error) && file_write(path, text.bytes, text.length, &error)))
        progress_note(queue->progress, "%s", text_string(&error));
    free(folder);
    text_free(&text);
    text_free(&error);
    return path;
}

static void retire(struct claim_queue *queue, const struct claim *claim, const char *reason)
{
    char *folder = store_path(queue->findings->folder, "fixed");
    char *path = store_path(folder, "%s", file_base_name(claim->name));
    struct text error = {0};
    if (folder_create(folder, &error) && rename(claim->name, path) == 0)
        progress_note(queue->progress, "%s no longer shows its finding (%s); moved to %s",
                      claim->name, reason, folder);
    queue->fixed++;
    text_free(&error);
    free(path);
    free(folder);
}

static void accept_finding(struct claim_queue *queue, const struct claim *claim, json_t *answer)
{
    json_t *record = json_object_get(answer, "record");
    const char *text = field_text(answer, "text");
    struct trace trace = {0};
    json_object_set_new(record, "found",
                        json_pack("{sf sf sI}", "seconds", claim->moment.seconds, "cpu_seconds",
                                  claim->moment.cpu_seconds, "cases",
                                  (json_int_t)claim->moment.cases));
    if (trace_parse(&trace, "a shrunk trace", text, strlen(text), &queue->error))
        finding_set_add(queue->findings, record, &trace);
    trace_free(&trace);

    const char *path = finding_set_path(queue->findings, field_text(record, "name"));
    if (!path || !is_saved(claim) || strcmp(path, claim->name) == 0)
        return;
    if (claim->source == CLAIM_UNCONFIRMED ||
        strcmp(file_base_name(path), file_base_name(claim->name)) == 0)
        unlink(claim->name);
    else
        retire(queue, claim, "it has another now");
}

static void settle(struct claim_queue *queue, const struct claim *claim, int status)
{
    lseek(queue->answer, 0, SEEK_SET);
    json_t *answer = status == 0 ? json_loadfd(queue->answer, 0, NULL) : NULL;
    if (json_object_get(answer, "record")) {
        accept_finding(queue, claim, answer);
    } else if (answer && claim->source == CLAIM_FINDING) {
        retire(queue, claim, field_text(answer, "reason"));
    } else if (!answer || claim->source != CLAIM_UNCONFIRMED) {
        char *path = keep_unconfirmed(queue, claim);
        if (!answer && !queue->error.length)
            text_printf(&queue->error, "the process that was to confirm %s ended with status %d",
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

static void start_judge(struct claim_queue *queue, const struct claim *claim)
{
    struct text text = {0}, error = {0};
    trace_print(&claim->trace, &text);
    char *program = resource_path("confirm"), *seconds = text_format("%g", queue->shrink_seconds);
    struct process_request request = {
        .arguments =
            (const char *[]){program, queue->library, queue->findings->folder, seconds, NULL},
        .input = memory_file(text_string(&text)),
        .output = queue->answer = memory_file(""),
        .errors = STDERR_FILENO};
    queue->judge = process_start(&request, &error);
    if (queue->judge < 0)
        fatal("%s", text_string(&error));
    queue->deadline = clock_seconds() + queue->shrink_seconds + JUDGE_SECONDS;
    close(request.input);
    free(program);
    free(seconds);
    text_free(&text);
}

static void dismiss_judge(struct claim_queue *queue)
{
    close(queue->answer);
    queue->judge = 0;
}

bool claims_tend(struct claim_queue *queue)
{
    if (queue->judge) {
        siginfo_t end = {0};
        if (clock_seconds() > queue->deadline)
            kill(queue->judge, SIGKILL);
        waitid(P_PID, queue->judge, &end, WEXITED | WNOHANG | WNOWAIT);
        if (!end.si_pid)
            return true;
        settle(queue, queue->claims.items, process_wait(queue->judge));
        dismiss_judge(queue);
        drop(queue, queue->claims.items);
    }
    while (queue->claims.count && is_needless(queue, queue->claims.items))
        drop(queue, queue->claims.items);
    if (queue->claims.count)
        start_judge(queue, queue->claims.items);
    return queue->claims.count;
}

void claims_close(struct claim_queue *queue)
{
    if (queue->judge) {
        process_kill(queue->judge);
        dismiss_judge(queue);
    }
    while (queue->claims.count) {
        struct claim *claim = queue->claims.items;
        if (!is_needless(queue, claim))
            free(keep_unconfirmed(queue, claim));
        drop(queue, claim);
    }
    VECTOR_FREE(&queue->claims);
}
