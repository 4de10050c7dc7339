#include "report/narration.h"

#include "interface/space.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/phrase.h"

enum {
    PICTURED_STEPS = 12,
    PICTURED_SPACES = 3,
    PLAIN_PAGES = 2, // of each space, beside those that the steps name
    NAMED_PAGES = 4,
};

struct narrator {
    struct runner *runner;
    const struct trace *trace;
    json_t *steps, *added;
    VECTOR(uint64_t) addresses; // that the finding and its steps are about
    bool draws;

    // While a space is drawn.
    json_t *pages;
    unsigned space, plain, named;
};

static json_t *phrase_json(const struct step *step, const struct kernel_call *call)
{
    struct text words = {0};
    phrase_step(step, call, &words);
    json_t *json = escape_json_line(text_string(&words));
    text_free(&words);
    return json;
}

static void before(void *context, const struct step *step, const struct kernel_call *call)
{
    struct narrator *narrator = context;
    json_t *entry = json_array_get(narrator->steps, step - narrator->trace->steps.items);
    if (json_object_get(entry, "words")) // it is a repeat
        return;
    json_object_set_new(entry, "words", phrase_json(step, call));
    if (json_array_size(narrator->added))
        json_object_set_new(entry, "added", json_copy(narrator->added));
    if (operation_has(step->operation, TRAIT_AT_ADDRESS | TRAIT_AT_PAGES))
        *VECTOR_PUSH(&narrator->addresses) = call->operands[0];
}

// The exec that makes p0 comes this way too.
static void called(void *context, const struct kernel_call *call, const struct kernel_reply *reply,
                   bool implied)
{
    struct narrator *narrator = context;
    (void)reply;
    if (implied && call->operation != OP_EXEC)
        json_array_append_new(narrator->added,
                              phrase_json(&(struct step){.operation = call->operation}, call));
}

static void add_page(void *context, const struct run_mapping *leaf)
{
    struct narrator *narrator = context;
    uint64_t address = leaf->address;
    bool is_named = false;
    char letters[8];
    VECTOR_EACH(named, &narrator->addresses) {
        if (!is_named && *named - leaf->address < leaf->size) {
            address = frame_down(*named);
            is_named = true;
        }
    }
    if (is_named ? narrator->named++ >= NAMED_PAGES : narrator->plain++ >= PLAIN_PAGES)
        return;
    entry_letters(leaf->entry, letters);
    json_array_append_new(
        narrator->pages,
        json_pack("{ss so so ss#}", "space", space_label(narrator->space).text, "address",
                  json_sprintf("0x%lx", address), "frame",
                  json_sprintf("0x%lx", leaf->physical + (address - leaf->address)), "rights",
                  letters, 4));
}

static void draw(struct narrator *narrator, size_t index)
{
    if (!narrator->draws || index >= narrator->trace->steps.count)
        return;
    narrator->pages = json_array();
    for (unsigned space = 0, count = 0; space < SPACE_LIMIT && count < PICTURED_SPACES; space++) {
        narrator->space = space;
        narrator->plain = narrator->named = 0;
        count += run_mappings(narrator->runner, space, add_page, narrator);
    }
    json_object_set_new(json_array_get(narrator->steps, index), "pages", narrator->pages);
}

static void after(void *context, const struct run_event *event)
{
    struct narrator *narrator = context;
    json_t *entry = json_array_get(narrator->steps, event->index);
    json_array_clear(narrator->added);
    if (event->outcome != OUTCOME_OK && step_times(event->step) == 1)
        json_object_set_new(
            entry, "words",
            json_sprintf("%s%s", field_text(entry, "words"), phrase_outcome(event->outcome)));
    if (step_times(event->step) == 1)
        draw(narrator, event->index);
}

static void follow(struct narrator *narrator, struct run_request request, size_t last)
{
    struct run_observer observer = {narrator, before, called, after};
    struct run_result result = {0};
    json_array_clear(narrator->steps);
    json_array_clear(narrator->added);
    for (size_t i = 0; i < narrator->trace->steps.count; i++)
        json_array_append_new(narrator->steps, json_object());
    request.observer = &observer;
    request.describe = request.tolerated_count; // the signatures depend on it
    run_trace(narrator->runner, narrator->trace, &request, &result);
    if (json_array_size(narrator->added) && last < narrator->trace->steps.count)
        json_object_set_new(json_array_get(narrator->steps, last), "added",
                            json_copy(narrator->added));
    draw(narrator, last);
    text_free(&result.error);
}

json_t *narration_make(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, const struct finding *finding)
{
    struct narrator narrator = {runner, trace, json_array(), .added = json_array()};
    for (unsigned i = 0; i < finding->walk_count; i++)
        *VECTOR_PUSH(&narrator.addresses) = finding->walks[i].address;
    follow(&narrator, *request, finding->step);
    narrator.draws = trace->steps.count <= PICTURED_STEPS;
    if (narrator.draws) // it now knows all the addresses
        follow(&narrator, *request, finding->step);
    // The steps of a group that was stopped have not been announced.
    for (size_t i = 0; i < trace->steps.count; i++)
        if (!json_object_get(json_array_get(narrator.steps, i), "words"))
            json_object_set_new(json_array_get(narrator.steps, i), "words",
                                phrase_json(&trace->steps.items[i], NULL));
    json_decref(narrator.added);
    VECTOR_FREE(&narrator.addresses);
    return narrator.steps;
}
