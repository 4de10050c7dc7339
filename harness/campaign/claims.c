#include "campaign/claims.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/process.h"
#include "campaign/store.h"
#include "report/escape.h"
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
    JUDGE_SECONDS = 300,     // beyond those for shrinking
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
    provenance_free(&claim->provenance);
    size_t later = queue->claims.items + --queue->claims.count - claim;
    memmove(claim, claim + 1, later * sizeof *claim);
}

static void list_traces(const char *campaign, const char *part, string_list *traces)
{
    char *folder = store_path(campaign, "%s", part);
    string_list paths = {0};
    struct text ignored = {0}; // it need not exist
    folder_list(folder, &paths, &ignored);
    VECTOR_EACH(path, &paths)
        if (file_has_suffix(*path, ".trace"))
            strings_add(traces, *path);
    text_free(&ignored);
    strings_free(&paths);
    free(folder);
}

bool claims_check_kernel(const char *folder, const struct kernel_choice *kernel, struct text *error)
{
    string_list paths = {0};
    struct text rest = {0};
    bool same = true;
    list_traces(folder, "findings", &paths);
    list_traces(folder, "related", &paths);
    text_add(&rest, " --out ");
    escape_shell(&rest, folder);
    for (size_t i = 0; same && i < paths.count; i++) {
        struct provenance provenance;
        store_read_provenance(&provenance, paths.items[i]);
        same = !provenance_is_other(&provenance, kernel);
        if (!same)
            provenance_explain(&provenance, kernel, paths.items[i], "fuzz", rest.bytes, error);
        provenance_free(&provenance);
    }
    strings_free(&paths);
    text_free(&rest);
    return same || text_fail(error, " To keep the two apart, choose another folder with --out.");
}

static size_t resume_part(struct claim_queue *queue, const char *part, enum claim_source source)
{
    size_t before = queue->claims.count;
    string_list paths = {0};
    struct text error = {0};
    list_traces(queue->findings->folder, part, &paths);
    VECTOR_EACH(path, &paths) {
        struct claim *claim = add(queue, source, *path);
        text_clear(&error);
        if (!trace_read(&claim->trace, *path, &error)) {
            progress_note(queue->progress, "passing over %s", text_string(&error));
            drop(queue, claim);
            continue;
        }
        provenance_read(&claim->provenance, *path);
        claim->table_level = record_has_table_steps(&claim->trace);
        if (queue->kind != KERNEL_CORE) { // this run decides what is a finding
            claim->trace.options.strict = queue->plan->chosen.strict;
            claim->trace.options.posix = queue->plan->chosen.posix;
        }
    }
    text_free(&error);
    strings_free(&paths);
    return queue->claims.count - before;
}

size_t claims_resume(struct claim_queue *queue)
{
    size_t findings = resume_part(queue, "findings", CLAIM_FINDING);
    resume_part(queue, "related", CLAIM_FINDING);
    resume_part(queue, "unconfirmed", CLAIM_UNCONFIRMED);
    return findings;
}

void claims_add_boot(struct claim_queue *queue, enum backend_choice backend)
{
    struct claim *claim = add(queue, CLAIM_WORKER, "boot");
    claim->trace.options = queue->plan->chosen;
    claim->trace.backend = backend == BACKEND_IMAGE ? backend : BACKEND_AUTO;
}

static bool needs_image(const struct claim_queue *queue, const struct claim *claim)
{
    return queue->awaits_image &&
           (!claim->table_level || !queue->plan->targets[BACKEND_HOST].replay_path[0]);
}

// A tree's image may take many seconds to build. Meanwhile the user sees the host's first case.
static bool is_previewed(const struct claim_queue *queue, const struct claim *claim)
{
    return needs_image(queue, claim) && !queue->has_previewed && queue->kind == KERNEL_TREE &&
           claim->source == CLAIM_WORKER && claim->trace.steps.count && !claim->trace.backend;
}

static bool must_wait(const struct claim_queue *queue, const struct claim *claim)
{
    return needs_image(queue, claim) && !is_previewed(queue, claim);
}

bool claims_need_image(const struct claim_queue *queue)
{
    VECTOR_EACH(claim, &queue->claims)
        if (needs_image(queue, claim))
            return true;
    return false;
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
        claim->provenance = (struct provenance){
            .is_finding = *mailbox->name, .is_suspected = true, .rule = mailbox->rule};
        memcpy(claim->provenance.function, mailbox->function, sizeof mailbox->function);
        packed_read(&claim->trace, mailbox->content.bytes, mailbox->content.size);
        if (shared->slots[i].backend == BACKEND_IMAGE)
            claim->trace.backend = BACKEND_IMAGE;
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
           !finding_set_wants(queue->findings, claim->name, claim->table_level,
                              claim->trace.backend == BACKEND_IMAGE);
}

// With comments that name the finding that it is to show, and the kernel.
static void print_claim(const struct claim_queue *queue, const struct claim *claim,
                        struct text *out)
{
    const struct provenance *expected = &claim->provenance;
    json_t *record = expected->is_finding
                         ? json_pack("{ss so ss}", "rule", rule_name(expected->rule), "function",
                                     escape_json_line(expected->function), "title",
                                     expected->is_suspected ? PROVENANCE_SUSPECTED : "found")
                         : NULL;
    record_print_trace(&claim->trace, record, &queue->findings->kernel, out);
    json_decref(record);
}

// Returns the trace's path, which the caller frees.
static char *save_unconfirmed(struct claim_queue *queue, const char *name, const struct text *text)
{
    const char *campaign = queue->findings->folder;
    struct text error = {0};
    char *folder = store_path(campaign, "unconfirmed");
    char *path = store_path(folder, "%s-%08" PRIx32 ".trace", *name ? name : "death",
                            (uint32_t)hash_bytes(0, text->bytes, text->length));
    if (store_count(campaign, "unconfirmed") < UNCONFIRMED_LIMIT &&
        !(folder_create(folder, &error) && file_write(path, text->bytes, text->length, &error)))
        progress_note(queue->progress, "%s", text_string(&error));
    free(folder);
    text_free(&error);
    return path;
}

// Counts the claim, and saves it unless it has a file. Returns the path, which the caller frees.
static char *keep_unconfirmed(struct claim_queue *queue, const struct claim *claim)
{
    queue->unconfirmed++;
    if (is_saved(claim))
        return memory_string(claim->name);
    struct text text = {0};
    print_claim(queue, claim, &text);
    char *path = save_unconfirmed(queue, claim->name, &text);
    text_free(&text);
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

static bool is_refuted_already(const struct claim_queue *queue, const json_t *refuted)
{
    for (size_t i = 0; i < json_array_size(queue->refuted); i++) {
        const json_t *earlier = json_array_get(queue->refuted, i);
        if (strcmp(field_text(earlier, "name"), field_text(refuted, "name")) == 0)
            return true;
    }
    return false;
}

// The first case of each is kept, shrunk and with what differed.
static void note_refuted(struct claim_queue *queue, const struct claim *claim, json_t *refuted)
{
    queue->unconfirmed++;
    if (is_refuted_already(queue, refuted))
        return;
    struct text text = {0};
    text_printf(&text, "%s# no finding, as %s\n", field_text(refuted, "text"),
                field_text(refuted, "difference"));
    char *path = claim->source == CLAIM_UNCONFIRMED
                     ? memory_string(claim->name)
                     : save_unconfirmed(queue, field_text(refuted, "name"), &text);
    progress_note(queue->progress, "no finding: a case suggests %s in %s, but %s",
                  field_text(refuted, "rule"), field_text(refuted, "function"),
                  field_text(refuted, "difference"));
    json_object_del(refuted, "text");
    json_object_set_new(refuted, "trace", escape_json_line(path));
    queue->refuted = queue->refuted ? queue->refuted : json_array();
    json_array_append(queue->refuted, refuted);
    text_free(&text);
    free(path);
}

static void note_no_finding(struct claim_queue *queue, const struct claim *claim,
                            const json_t *answer)
{
    const char *reason = field_text(answer, "reason");
    json_t *refuted = json_object_get(answer, "refuted");
    queue->dismissed = queue->dismissed ? queue->dismissed : json_object();
    json_object_set_new(queue->dismissed, claim->name, json_true());
    if (refuted)
        note_refuted(queue, claim, refuted);
    if (claim->source == CLAIM_FINDING && field_flag(answer, "passes")) {
        retire(queue, claim, reason);
    } else if (claim->source == CLAIM_FINDING) {
        progress_note(queue->progress, "no verdict on %s: %.*s", claim->name,
                      (int)strcspn(reason, "\n"), reason);
        queue->unjudged++;
    } else if (claim->source != CLAIM_UNCONFIRMED && !refuted) {
        free(keep_unconfirmed(queue, claim));
    }
}

// Queues a further claim that stems from the first one.
static struct claim *add_sequel(struct claim_queue *queue, enum claim_source source,
                                const char *name, const char *text)
{
    struct claim *claim = add(queue, source, name);
    claim->moment = queue->claims.items->moment;
    if (!trace_parse(&claim->trace, "a shrunk trace", text, strlen(text), &queue->error))
        fatal("%s", text_string(&queue->error));
    return claim;
}

// A preview is judged without the image. So is a case with table-level steps, but shrinking may
// have removed those.
static bool needs_the_image_after_all(const struct claim_queue *queue, const json_t *record)
{
    return queue->is_previewing || (queue->judged_alone && !field_flag(record, "table_level"));
}

static void preview(struct claim_queue *queue, const json_t *record)
{
    progress_note(queue->progress,
                  "seen on the host, and not yet confirmed on the real image: %s: %s",
                  field_text(record, "rule"), field_text(record, "title"));
    FIELD_EACH(step, record, "steps")
        progress_note(queue->progress, "  %s", field_text(step, "text"));
}

// Acts on the judge's answer about the first claim.
static void settle(struct claim_queue *queue, int status)
{
    const struct claim *claim = queue->claims.items;
    lseek(queue->answer, 0, SEEK_SET);
    json_t *answer = status == 0 ? json_loadfd(queue->answer, 0, NULL) : NULL;
    const json_t *record = json_object_get(answer, "record");
    bool has_other = json_object_get(answer, "instead") && claim->trace.backend != BACKEND_IMAGE;
    if (record && needs_the_image_after_all(queue, record)) {
        struct provenance expected = claim->provenance;
        if (queue->is_previewing)
            preview(queue, record);
        expected.folder = expected.command = expected.binding = NULL;
        add_sequel(queue, claim->source, is_saved(claim) ? claim->name : field_text(record, "name"),
                   field_text(answer, "text"))
            ->provenance = expected;
    } else if (record) {
        accept_finding(queue, claim, answer);
    } else if (answer) {
        note_no_finding(queue, claim, answer);
    } else {
        char *path = keep_unconfirmed(queue, claim);
        if (!queue->error.length)
            text_printf(&queue->error, "the process that was to confirm %s ended with status %d",
                        path, status);
        free(path);
    }
    if (has_other) // it is judged like any finding of the image's workers
        add_sequel(queue, CLAIM_WORKER, "image", field_text(answer, "instead"));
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
    const struct target *targets = queue->plan->targets;
    print_claim(queue, claim, &text);
    queue->judged_alone = queue->awaits_image;
    queue->is_previewing = is_previewed(queue, claim);
    queue->has_previewed |= queue->is_previewing;
    char *program = resource_path("confirm"), *seconds = text_format("%g", queue->shrink_seconds);
    char kind[] = {(char)('0' + queue->kind), '\0'};
    struct process_request request = {
        .arguments = (const char *[]){program, targets[BACKEND_HOST].replay_path,
                                      queue->awaits_image ? "" : targets[BACKEND_IMAGE].replay_path,
                                      kind, queue->findings->folder, seconds,
                                      queue->findings->kernel.folder ?: "", NULL},
        .environment = (const char *[]){queue->is_previewing ? "VMFUZZ_NO_SUSPECTS=1" : NULL, NULL},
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

// Puts the first claim that need not wait at the front. False if there is none.
static bool bring_forward(struct claim_queue *queue)
{
    VECTOR_EACH(claim, &queue->claims) {
        if (must_wait(queue, claim))
            continue;
        struct claim chosen = *claim;
        memmove(queue->claims.items + 1, queue->claims.items,
                (claim - queue->claims.items) * sizeof *claim);
        *queue->claims.items = chosen;
        return true;
    }
    return false;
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
        settle(queue, process_wait(queue->judge));
        dismiss_judge(queue);
        drop(queue, queue->claims.items);
    }
    while (queue->claims.count && is_needless(queue, queue->claims.items))
        drop(queue, queue->claims.items);
    if (bring_forward(queue))
        start_judge(queue, queue->claims.items);
    return queue->claims.count;
}

// Whether a case with the same suspicion has been judged in this run, and was no finding.
static bool was_dismissed(const struct claim_queue *queue, const struct claim *claim)
{
    return json_object_get(queue->dismissed, claim->name);
}

void claims_close(struct claim_queue *queue)
{
    if (queue->judge) {
        process_kill(queue->judge);
        dismiss_judge(queue);
    }
    while (queue->claims.count) {
        struct claim *claim = queue->claims.items;
        if (!is_needless(queue, claim)) {
            queue->unjudged += claim->source == CLAIM_FINDING ||
                               (claim->source == CLAIM_WORKER && !was_dismissed(queue, claim));
            free(keep_unconfirmed(queue, claim));
        }
        drop(queue, claim);
    }
    VECTOR_FREE(&queue->claims);
    json_decref(queue->dismissed);
    queue->dismissed = NULL;
}
