#include "report/record.h"

#include "base/file.h"
#include "report/escape.h"
#include "report/excerpt.h"
#include "report/field.h"
#include "trace/command.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    SHOWN_STEPS = 40,
    MESSAGE_LETTERS = 32,
};

// The letters of a panic's message, which its title quotes. One function may have several.
static void add_message(struct text *name, const char *title)
{
    const char *quote = strchr(title, '"');
    size_t limit = name->length + MESSAGE_LETTERS;
    for (const char *next = quote;
         next && *next && !isdigit((unsigned char)*next) && name->length < limit; next++)
        if (isalpha((unsigned char)*next))
            text_printf(name, "%s%c", isalpha((unsigned char)next[-1]) ? "" : "-", *next);
}

char *record_name(const struct finding *finding)
{
    struct text name = {0};
    text_printf(&name, "%s%s%s", rule_name(finding->rule), *finding->function ? "-" : "",
                finding->function);
    if (finding->rule == RULE_PANIC)
        add_message(&name, finding->title);
    if (finding->needs_race || finding->needs_shortage)
        text_add(&name, finding->needs_race ? "-race" : "-starved");
    for (char *next = name.bytes; *next; next++)
        if (!isalnum((unsigned char)*next) && *next != '_')
            *next = '-';
    return name.bytes;
}

// The number of the failing step, counted from 1.
static size_t step_number(const struct trace *trace, const struct finding *finding)
{
    return finding->step < trace->steps.count ? finding->step + 1 : trace->steps.count;
}

// If the failing step is in a loop, the rest of that loop may have run in an earlier round.
static size_t steps_run(const struct trace *trace, const struct finding *finding)
{
    if (finding->step >= trace->steps.count)
        return trace->steps.count;
    return trace->steps.items[finding->step].rounds ? trace_loop_end(trace, finding->step)
                                                    : finding->step + 1;
}

bool record_is_table_level(const struct trace *trace, const struct finding *finding)
{
    // An image skips such steps, and shrinking may have had no time to remove them.
    for (size_t i = 0; i < steps_run(trace, finding) && trace->backend != BACKEND_IMAGE; i++) {
        enum subject subject = trace->steps.items[i].subject;
        if (subject == SUBJECT_TABLE || subject == SUBJECT_BLOCK)
            return true;
    }
    return false;
}

bool record_has_table_steps(const struct trace *trace)
{
    return record_is_table_level(trace, &(struct finding){.step = trace->steps.count});
}

static json_t *steps_json(const struct trace *trace, const struct finding *finding)
{
    size_t end = steps_run(trace, finding);
    // The failing step may have run at once with later ones.
    while (end < trace->steps.count && trace->steps.items[end].concurrent)
        end++;
    size_t start = finding->step - MINIMUM(finding->step, SHOWN_STEPS - 1);
    json_t *steps = json_array();
    struct text line = {0};
    for (size_t i = start; i < MINIMUM(end, start + SHOWN_STEPS + HART_LIMIT); i++) {
        text_clear(&line);
        trace_print_step(trace, &trace->steps.items[i], &line);
        json_array_append_new(steps, json_pack("{sI so}", "number", (json_int_t)i + 1, "text",
                                               escape_json(text_string(&line))));
    }
    text_free(&line);
    return steps;
}

static json_t *clues_json(const struct finding *finding)
{
    json_t *clues = json_array();
    for (const struct clue *clue = finding->clues; clue < finding->clues + finding->clue_count;
         clue++)
        json_array_append_new(clues, json_pack("{so so so si}", "label", escape_json(clue->label),
                                               "function", escape_json_line(clue->function), "file",
                                               escape_json_line(clue->file), "line", clue->line));
    return clues;
}

static json_t *suspects_json(const struct finding *finding)
{
    json_t *suspects = json_array();
    for (const struct clue *suspect = finding->suspects;
         suspect < finding->suspects + finding->suspect_count; suspect++)
        json_array_append_new(suspects, json_pack("{so so si ss*}", "function",
                                                  escape_json_line(suspect->function), "file",
                                                  escape_json_line(suspect->file), "line",
                                                  suspect->line, "label", suspect->label));
    return suspects;
}

// Addresses are strings, since JSON's readers round large numbers.
static json_t *hexadecimal(uint64_t value)
{
    return json_sprintf("0x%" PRIx64, value);
}

static json_t *walk_json(const struct picture_walk *walk)
{
    json_t *entries = json_array();
    for (const struct picture_entry *entry = walk->entries; entry < walk->entries + walk->depth;
         entry++)
        json_array_append_new(entries,
                              json_pack("{so si si so sb}", "table", hexadecimal(entry->table),
                                        "level", entry->level, "index", entry->index, "value",
                                        hexadecimal(entry->value), "offending", entry->offending));
    return json_pack("{so so so so}", "space", escape_json(walk->space), "address",
                     hexadecimal(walk->address), "entries", entries, "frame",
                     walk->mapped ? hexadecimal(walk->frame) : json_null());
}

json_t *record_create(const struct trace *trace, const struct finding *finding)
{
    json_t *walks = json_array();
    for (unsigned i = 0; i < finding->walk_count; i++)
        json_array_append_new(walks, walk_json(&finding->walks[i]));
    char *name = record_name(finding);
    json_t *record = json_pack(
        "{ss so so ss sb sI so so so so}", "rule", rule_name(finding->rule), "title",
        escape_json_line(finding->title), "function", escape_json_line(finding->function), "name",
        name, "table_level", record_is_table_level(trace, finding), "step",
        (json_int_t)step_number(trace, finding), "steps", steps_json(trace, finding), "detail",
        escape_json(finding->detail), "clues", clues_json(finding), "walks", walks);
    json_object_set_new(record, "suspects", suspects_json(finding));
    json_object_set_new(record, "needs_race", json_boolean(finding->needs_race));
    json_object_set_new(record, "needs_shortage", json_boolean(finding->needs_shortage));
    json_object_set_new(record, "confirmed_on_image", json_false());
    free(name);
    return record;
}

void record_narrate(json_t *record, const json_t *narration)
{
    FIELD_EACH(step, record, "steps")
        json_object_update(step, json_array_get(narration, field_integer(step, "number") - 1));
}

static void print_flags(const struct machine_options *chosen, struct text *out)
{
    if (chosen->mode)
        text_printf(out, " --mode %s", mode_name(chosen->mode));
    if (chosen->harts)
        text_printf(out, " --harts %u", chosen->harts);
    if (chosen->ram)
        text_printf(out, " --ram %" PRIu64 "K", chosen->ram >> 10);
    if (chosen->firmware)
        text_printf(out, " --firmware %s", firmware_name(chosen->firmware));
    if (chosen->strict)
        text_add(out, " --strict");
    if (chosen->posix)
        text_add(out, " --posix");
}

void record_locate(json_t *record, const char *path, const struct kernel_choice *kernel,
                   const struct machine_options *chosen)
{
    struct text command = {0};
    escape_shell(&command, program_invocation_name);
    text_add(&command, " replay");
    choice_print_flags(kernel, &command);
    if (chosen)
        print_flags(chosen, &command);
    text_add(&command, *path == '-' ? " -- " : " ");
    escape_shell(&command, path);
    excerpt_add_all(record, kernel->folder);
    json_object_set_new(record, "trace", escape_json_line(path));
    json_object_set_new(record, "replay", escape_json(text_string(&command)));
    text_free(&command);
}

void record_print_trace(const struct trace *trace, const json_t *record,
                        const struct kernel_choice *kernel, struct text *out)
{
    const char *title = field_text(record, "title");
    trace_print(trace, out);
    if (record && kernel)
        provenance_print(kernel, out);
    if (record)
        text_printf(out, "# %s in %s: %.*s\n", field_text(record, "rule"),
                    field_text(record, "function"), (int)strcspn(title, "\n"), title);
}

static bool copy_image(const char *image, const char *trace_path, struct text *error)
{
    char *folder =
        text_format("%.*simages", (int)(file_base_name(trace_path) - trace_path), trace_path);
    char *copy = text_format("%s/%s", folder, file_base_name(image));
    struct text bytes = {0};
    bool done = file_exists(copy) ||
                (file_read(image, IMAGE_LIMIT, &bytes, error) && folder_create(folder, error) &&
                 file_write(copy, bytes.bytes, bytes.length, error));
    text_free(&bytes);
    free(copy);
    free(folder);
    return done;
}

bool record_save_trace(const struct trace *trace, const json_t *record,
                       const struct kernel_choice *kernel, const char *image_folder,
                       const char *path, struct text *error)
{
    bool done = true;
    VECTOR_EACH(step, &trace->steps) {
        const char *command = trace_command(trace, step);
        char *image = command ? command_user_file(command, image_folder) : NULL;
        done = done && (!image || copy_image(image, path, error));
        free(image);
    }
    struct text text = {0};
    record_print_trace(trace, record, kernel, &text);
    done = done && file_write(path, text.bytes, text.length, error);
    text_free(&text);
    return done;
}
