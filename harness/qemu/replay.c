#include "qemu/replay.h"

#include "interface/space.h"
#include "qemu/session.h"

#include <inttypes.h>
#include <string.h>

enum {
    BATCH_LINES = 4096,
    BATCH_BYTES = 4 << 20,
    // The agent cannot undo a panic, so each costs a new run up to it.
    PANIC_LINE_BUDGET = 200000,
};

struct playback {
    struct replayer *replayer;
    struct session *session;
    const struct script *script;
    struct text *report;
    uint64_t ticks;

    // Not yet sent.
    struct text requests;
    VECTOR(const struct script_line *) lines;
};

static bool is_undone(const struct script_line *line)
{
    return line->expected.kernel.outcome == OUTCOME_PANIC;
}

static void describe_reply(const char *side, const struct step_reply *reply, struct text *out)
{
    const struct kernel_reply *kernel = &reply->kernel;
    const struct {
        const char *name;
        uint64_t value;
    } fields[] = {
        {"error", kernel->error},
        {"value", kernel->value},
        {"root", kernel->root},
        {"break", kernel->size},
        {"entry", kernel->entry},
        {"sp", kernel->stack_pointer},
        {"argc", kernel->argument_count},
        {"argv", kernel->argument_vector},
        {"allocations", reply->allocations},
        {"checksum", reply->checksum},
    };
    text_printf(out, "%s: %s", side,
                kernel->outcome < OUTCOME_COUNT ? outcome_name(kernel->outcome) : "no outcome");
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (fields[i].value)
            text_printf(out, ", %s 0x%" PRIx64, fields[i].name, fields[i].value);
    text_add(out, "\n");
}

static bool line_agrees(struct playback *playback, const struct script_line *line,
                        const struct agent_reply *reply)
{
    if (memcmp(&line->expected, &reply->step, sizeof reply->step) == 0)
        return true;
    struct text *report = playback->report;
    if (line->step) {
        text_printf(report, "line %u: ", line->step->line);
        trace_print_step(&playback->script->trace, line->step, report);
    }
    text_add(report, line->step ? "\n" : "the boot\n");
    describe_reply("host", &line->expected, report);
    describe_reply("QEMU", &reply->step, report);
    return false;
}

// A difference comes before any crash that it led to.
static enum agreement flush(struct playback *playback)
{
    struct text error = {0};
    size_t count = playback->lines.count;
    struct agent_reply *replies = memory_zeroed(count + 1, sizeof *replies);
    size_t came = session_exchange(playback->session, &playback->requests, replies, count, &error);
    enum agreement agreement = AGREEMENT_FULL;
    for (size_t i = 0; i < MINIMUM(came, count) && agreement == AGREEMENT_FULL; i++) {
        const struct script_line *line = playback->lines.items[i];
        playback->ticks += line->step ? replies[i].ticks : 0;
        if (!line_agrees(playback, line, &replies[i]))
            agreement = AGREEMENT_BROKEN;
    }
    if (agreement == AGREEMENT_FULL && came < count) {
        text_add(playback->report, text_string(&error));
        agreement = AGREEMENT_UNKNOWN;
    }
    free(replies);
    text_free(&error);
    text_clear(&playback->requests);
    playback->lines.count = 0;
    return agreement;
}

static enum agreement queue(struct playback *playback, const struct script_line *line)
{
    *VECTOR_PUSH(&playback->lines) = line;
    text_append(&playback->requests, &line->request, sizeof line->request);
    text_append(&playback->requests, text_string(&playback->script->payloads) + line->payload,
                line->request.payload_size);
    bool full = playback->lines.count == BATCH_LINES || playback->requests.length > BATCH_BYTES;
    return full ? flush(playback) : AGREEMENT_FULL;
}

// Queues the lines before `end` that the host kept.
static enum agreement queue_kept(struct playback *playback, size_t end)
{
    const struct script_line *lines = playback->script->lines.items;
    enum agreement agreement = AGREEMENT_FULL;
    for (size_t i = 0; i < end && agreement == AGREEMENT_FULL; i++)
        if (!is_undone(&lines[i]))
            agreement = queue(playback, &lines[i]);
    return agreement;
}

static enum agreement play_steps(struct playback *playback, uint64_t repeat)
{
    enum agreement agreement = AGREEMENT_FULL;
    while (repeat-- > 0 && agreement == AGREEMENT_FULL)
        agreement = queue_kept(playback, playback->script->lines.count);
    if (agreement == AGREEMENT_FULL)
        agreement = flush(playback);
    playback->replayer->seconds += (double)playback->ticks / AGENT_TICKS_PER_SECOND;
    return agreement;
}

static enum agreement compare_space(struct playback *playback, const struct script_space *space)
{
    struct text listing = {0}, difference = {0};
    stretch_list theirs = {0};
    enum agreement agreement = AGREEMENT_FULL;
    if (!session_info_mem(playback->session, space->number, &listing, playback->report) ||
        !mappings_from_listing(text_string(&listing), &theirs, playback->report)) {
        agreement = AGREEMENT_UNKNOWN;
    } else if (!mappings_agree(&space->mappings, &theirs, &difference)) {
        text_printf(playback->report, "the final mappings of %s\n%s",
                    space_label(space->number).text, difference.bytes);
        agreement = AGREEMENT_BROKEN;
    }
    playback->replayer->spaces++;
    text_free(&listing);
    text_free(&difference);
    VECTOR_FREE(&theirs);
    return agreement;
}

static enum agreement confirm_panics(struct playback *playback, unsigned *caveats)
{
    const struct script_line *lines = playback->script->lines.items;
    enum agreement agreement = AGREEMENT_FULL;
    for (size_t i = 1, spent = 0; i < playback->script->lines.count; i++) {
        // A repeat of a step that panicked meets the same state, so it needs no run of its own.
        if (!is_undone(&lines[i]) ||
            (is_undone(&lines[i - 1]) && lines[i - 1].step == lines[i].step))
            continue;
        if (spent > PANIC_LINE_BUDGET) {
            *caveats |= 1U << CAVEAT_PANICS;
            break;
        }
        spent += i;
        if ((agreement = queue_kept(playback, i)) != AGREEMENT_FULL ||
            (agreement = queue(playback, &lines[i])) != AGREEMENT_FULL)
            return agreement;
    }
    return flush(playback);
}

enum agreement replay_script(struct replayer *replayer, struct script *script, uint64_t repeat,
                             struct text *report)
{
    struct session **session = &replayer->sessions[script->mode == MODE_SV32];
    if (!*session) {
        if (!(*session = session_start(script->mode, replayer->patience, report)))
            return AGREEMENT_UNKNOWN;
        replayer->boots++;
    }
    struct playback playback = {
        .replayer = replayer, .session = *session, .script = script, .report = report};
    enum agreement agreement = play_steps(&playback, repeat);
    for (size_t i = 0; i < script->spaces.count && agreement == AGREEMENT_FULL; i++)
        agreement = compare_space(&playback, &script->spaces.items[i]);
    if (agreement == AGREEMENT_FULL)
        agreement = confirm_panics(&playback, &script->caveats);
    text_free(&playback.requests);
    VECTOR_FREE(&playback.lines);

    if (agreement != AGREEMENT_FULL) { // the agent may have run on with a broken core
        session_end(*session);
        *session = NULL;
    }
    return agreement;
}

void replay_end(struct replayer *replayer)
{
    for (size_t i = 0; i < COUNT_OF(replayer->sessions); i++) {
        session_end(replayer->sessions[i]);
        replayer->sessions[i] = NULL;
    }
}
