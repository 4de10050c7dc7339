#include "campaign/lineup.h"

#include "campaign/conclusion.h"
#include "report/field.h"
#include "report/summary.h"

enum {
    TRIAL_CASES = 1000,          // before the host is judged by its cases
    BUILT_IN_IMAGE_SECONDS = 30, // a shorter campaign on the built-in core stays on the host
};

static void choose_shares(struct lineup *lineup)
{
    struct rota *rota = &lineup->rota;
    if (lineup->choice->folder) {
        rota->time_share = 1.0 / 3;
        rota->case_share = 1.0 / 20;
    } else if (rota->seconds >= BUILT_IN_IMAGE_SECONDS && !rota->cases) {
        rota->time_share = 1.0 / 10;
    }
}

static bool works(const struct lineup *lineup, enum backend_choice backend)
{
    return lineup->facts[backend] && !json_object_get(lineup->facts[backend], "error");
}

static char *gist_of(const json_t *facts)
{
    return builds_gist(field_text(facts, "error"));
}

static void admit(struct lineup *lineup, enum backend_choice backend, json_t *facts)
{
    lineup->facts[backend] = facts;
    bool usable = works(lineup, backend) && !field_flag(facts, "stuck");
    lineup->rota.standings[backend] = usable ? STANDING_READY : STANDING_ABSENT;
    progress_clear(lineup->progress);
    summary_introduce(
        facts, backend == BACKEND_IMAGE && works(lineup, BACKEND_HOST) ? " on the image" : "");
    if (field_flag(facts, "stuck"))
        claims_add_boot(lineup->claims, backend);
    if (!usable && backend == BACKEND_HOST)
        lineup->shared->plan.takes_all[BACKEND_IMAGE] = true;
}

static void start_image(struct lineup *lineup)
{
    lineup->image_started = true;
    study_start_image(&lineup->study, lineup->choice, lineup->shared);
}

static bool has_a_back_end(const struct lineup *lineup, struct text *error)
{
    if (works(lineup, BACKEND_HOST) || works(lineup, BACKEND_IMAGE) ||
        lineup->rota.standings[BACKEND_IMAGE] == STANDING_COMING)
        return true;
    struct text host = {0}, image = {0};
    text_add(&host, field_text(lineup->facts[BACKEND_HOST], "error"));
    text_add(&image, field_text(lineup->facts[BACKEND_IMAGE], "error"));
    if (!error->length)
        builds_explain(&host, &image, error);
    text_free(&host);
    text_free(&image);
    return false;
}

// A host that is not fit for the kernel waits, and runs only if there proves to be no image.
static void defer_to_image(struct lineup *lineup)
{
    const json_t *facts = lineup->facts[BACKEND_HOST];
    char *gist = gist_of(facts);
    if (*gist)
        progress_note(lineup->progress, "it does not run on the host, so its image is tried: %s",
                      gist);
    free(gist);
    if (!json_object_get(facts, "unfit"))
        return;
    progress_note(lineup->progress, "the host is not fit for it, so its image is tried: %s",
                  field_text(facts, "unfit"));
    lineup->rota.standings[BACKEND_HOST] = STANDING_ABSENT;
    lineup->shared->plan.takes_all[BACKEND_IMAGE] = true;
}

bool lineup_open(struct lineup *lineup, struct text *error)
{
    struct plan *plan = &lineup->shared->plan;
    bool on_host = builds_allow(lineup->choice, BACKEND_HOST);
    bool on_image = builds_allow(lineup->choice, BACKEND_IMAGE);
    lineup->kind = lineup->claims->kind = builds_kind(lineup->choice);
    plan->takes_all[BACKEND_HOST] = !on_image;
    plan->takes_all[BACKEND_IMAGE] = !on_host;
    choose_shares(lineup);
    if (on_host)
        admit(lineup, BACKEND_HOST, study_host(lineup->choice, plan));
    if (on_host && on_image)
        defer_to_image(lineup);
    lineup->claims->awaits_image = on_image;
    lineup->rota.standings[BACKEND_IMAGE] = on_image ? STANDING_COMING : STANDING_ABSENT;
    return lineup_tend(lineup, error);
}

static char *find_unfitness(const struct lineup *lineup)
{
    const struct target *targets = lineup->shared->plan.targets;
    uint64_t missing = conclusion_basic_operations() &
                       targets[BACKEND_IMAGE].profile.process_operations &
                       ~targets[BACKEND_HOST].profile.process_operations;
    if (missing && lineup->kind == KERNEL_TREE)
        return text_format("it cannot run %s", operation_name(__builtin_ctzll(missing)));
    uint64_t cases = shared_cases_on(lineup->shared, BACKEND_HOST), wasted = 0;
    bool cried_wolf = json_array_size(lineup->claims->refuted);
    const struct slot *slots = shared_slots(lineup->shared, BACKEND_HOST);
    for (const struct slot *slot = slots; slot < slots + lineup->shared->core_count; slot++)
        wasted += slot->abandoned_cases + (cried_wolf ? slot->failing_cases : 0);
    if (cases >= TRIAL_CASES && wasted > cases / 2)
        return memory_string("most of its cases reach no sound verdict");
    return NULL;
}

static void judge_host(struct lineup *lineup)
{
    enum standing *standings = lineup->rota.standings;
    bool both =
        standings[BACKEND_HOST] == STANDING_READY && standings[BACKEND_IMAGE] == STANDING_READY;
    char *reason = both ? find_unfitness(lineup) : NULL;
    if (!reason)
        return;
    standings[BACKEND_HOST] = STANDING_ABSENT;
    progress_note(lineup->progress,
                  "the host is not fit for this kernel, as %s; the image takes over", reason);
    free(reason);
}

// Whether the image can test something that the host cannot, such as mappings or swapping.
static bool has_more_on_image(const struct lineup *lineup)
{
    const struct target *targets = lineup->shared->plan.targets;
    const struct kernel_profile *image = &targets[BACKEND_IMAGE].profile;
    return image->resident_limit ||
           image->process_operations & ~targets[BACKEND_HOST].profile.process_operations;
}

static void receive_image(struct lineup *lineup, json_t *facts)
{
    admit(lineup, BACKEND_IMAGE, facts);
    lineup->claims->awaits_image = false;
    if (works(lineup, BACKEND_IMAGE)) {
        if (lineup->kind == KERNEL_TREE && has_more_on_image(lineup))
            lineup->rota.time_share = 3.0 / 4;
        return;
    }
    lineup->shared->plan.targets[BACKEND_IMAGE].replay_path[0] = '\0';
    if (works(lineup, BACKEND_HOST) && !field_flag(lineup->facts[BACKEND_HOST], "stuck"))
        lineup->rota.standings[BACKEND_HOST] = STANDING_READY;
    char *gist = gist_of(facts);
    if (works(lineup, BACKEND_HOST))
        progress_note(lineup->progress, "running on the host alone, without its real image: %s",
                      gist);
    free(gist);
}

bool lineup_tend(struct lineup *lineup, struct text *error)
{
    const struct rota *rota = &lineup->rota;
    bool wanted =
        rota->time_share > 0 || !rota->standings[BACKEND_HOST] || claims_need_image(lineup->claims);
    if (rota->standings[BACKEND_IMAGE] == STANDING_COMING && !lineup->image_started && wanted)
        start_image(lineup);
    json_t *facts = study_poll_image(&lineup->study);
    if (field_flag(facts, "is_mistake")) {
        text_add(error, field_text(facts, "error"));
        json_decref(facts);
        return false;
    }
    if (facts)
        receive_image(lineup, facts);
    judge_host(lineup);
    return has_a_back_end(lineup, error);
}

bool lineup_is_building(const struct lineup *lineup)
{
    return lineup->study.child > 0;
}

void lineup_give_up_image(struct lineup *lineup)
{
    if (lineup->rota.standings[BACKEND_IMAGE] != STANDING_COMING)
        return;
    study_cancel(&lineup->study);
    lineup->rota.standings[BACKEND_IMAGE] = STANDING_ABSENT;
    lineup->shared->plan.targets[BACKEND_IMAGE].replay_path[0] = '\0';
    // Only the image can say whether a tree's suspect case is a finding.
    lineup->claims->awaits_image = lineup->kind != KERNEL_CORE;
}

static bool lists(const json_t *object, const char *field, const json_t *value)
{
    FIELD_EACH(item, object, field)
        if (json_equal(item, value))
            return true;
    return false;
}

static void add_line(json_t *summary, const char *field, json_t *line)
{
    if (!lists(summary, field, line))
        json_array_append(json_object_get(summary, field), line);
    json_decref(line);
}

// What only one of two back ends leaves out is marked so.
static void merge_facts(json_t *summary, const json_t *facts, const json_t *other, const char *name)
{
    FIELD_EACH(line, facts, "detected")
        add_line(summary, "detected", json_incref(line));
    FIELD_EACH(line, facts, "unchecked")
        add_line(summary, "unchecked",
                 other && !lists(other, "unchecked", line)
                     ? json_sprintf("on the %s, %s", name, field_string(line))
                     : json_incref(line));
    FIELD_EACH(operation, facts, "lacking")
        if (!other || lists(other, "lacking", operation))
            add_line(summary, "lacking", json_incref(operation));
}

static void add_absence(const struct lineup *lineup, json_t *summary)
{
    const json_t *image = lineup->facts[BACKEND_IMAGE];
    if (!lineup->choice->folder || !builds_allow(lineup->choice, BACKEND_IMAGE) ||
        shared_cases_on(lineup->shared, BACKEND_IMAGE) || !works(lineup, BACKEND_HOST))
        return;
    char *gist = gist_of(image);
    add_line(summary, "unchecked",
             json_sprintf("the real image: %s", *gist                        ? gist
                                                : field_flag(image, "stuck") ? "it fails at boot"
                                                                             : "it ran no case"));
    free(gist);
}

void lineup_summarize(const struct lineup *lineup, json_t *summary)
{
    const json_t *host = works(lineup, BACKEND_HOST) ? lineup->facts[BACKEND_HOST] : NULL;
    const json_t *image = works(lineup, BACKEND_IMAGE) ? lineup->facts[BACKEND_IMAGE] : NULL;
    if (!host && !image)
        return;
    if (json_object_get(image, "binding_advice"))
        json_object_set(summary, "binding_advice", json_object_get(image, "binding_advice"));
    if (host && !shared_cases_on(lineup->shared, BACKEND_IMAGE))
        image = NULL;
    if (image && !shared_cases_on(lineup->shared, BACKEND_HOST))
        host = NULL;
    // The image's counters are a table of hashes, which does not tell how many edges there are.
    json_int_t edge_count = field_integer(host, "edge_count");
    json_object_update_new(summary, json_pack("{s[] s[] s[] sI sb}", "detected", "unchecked",
                                              "lacking", "edge_count", edge_count, "is_port",
                                              lineup->kind == KERNEL_PORT));
    if (field_flag(image, "has_own_calls"))
        json_object_set_new(summary, "has_own_calls", json_true());
    merge_facts(summary, host, image, "host");
    merge_facts(summary, image, host, "image");
    add_absence(lineup, summary);
}

void lineup_close(struct lineup *lineup)
{
    study_cancel(&lineup->study);
    json_decref(lineup->facts[BACKEND_HOST]);
    json_decref(lineup->facts[BACKEND_IMAGE]);
}
