#include "export/layout.h"

#include "export/guest/layout.h"
#include "machine/geometry.h"

#include <string.h>

enum {
    CODE_ALIGNMENT = 16
};

static bool is_action(const struct recording_line *line, const char *action)
{
    return strcmp(line->action, action) == 0;
}

// A bit for the pipe of the process and of each descendant.
static uint64_t pipes_below(const struct recording *recording, int ancestor)
{
    uint64_t pipes = 0;
    for (int i = ancestor; i < (int)recording->processes.count; i++) {
        int above = i;
        while (above > ancestor)
            above = recording->processes.items[above].parent;
        if (above == ancestor && recording->processes.items[i].pipe)
            pipes |= UINT64_C(1) << recording->processes.items[i].pipe;
    }
    return pipes;
}

static void hand_out_pipes(struct recording *recording)
{
    VECTOR_EACH(line, &recording->lines) {
        if (!is_action(line, "FORK"))
            continue;
        unsigned pipe = line->child ? recording->processes.items[line->child].pipe : 0;
        line->arguments[0] = pipe ? pipe : IDLE_PIPE;
        line->arguments[1] = pipe ? pipes_below(recording, line->child) : 0;
    }
}

static bool repeats(const struct recording_line *line, const struct recording_line *previous)
{
    return line->step && line->step == previous->step && line->process == previous->process &&
           !is_action(line, "EXEC") && !is_action(line, "WIDE") &&
           strcmp(line->want, previous->want) == 0 &&
           memcmp(line->arguments, previous->arguments, sizeof line->arguments) == 0;
}

static void merge_repeats(struct recording *recording)
{
    size_t kept = 1;
    for (size_t i = 1; i < recording->lines.count; i++) {
        if (repeats(&recording->lines.items[i], &recording->lines.items[kept - 1]))
            recording->lines.items[kept - 1].count++;
        else
            recording->lines.items[kept++] = recording->lines.items[i];
    }
    recording->lines.count = kept;
}

static void place_wide_arguments(struct recording_line *line, uint64_t base, struct text *bytes)
{
    if (line->strings.length) {
        line->wide.arguments[0] = base + bytes->length;
        text_append(bytes, line->strings.bytes, line->strings.length + 1);
        text_append(bytes, (char[sizeof(uint64_t)]){0}, -bytes->length % sizeof(uint64_t));
    }
    line->arguments[0] = base + bytes->length;
    text_append(bytes, line->wide.arguments, sizeof line->wide.arguments);
}

// Each exec gets its argv and then its strings, of which equal neighbours share one copy.
static void place_arguments(struct recording *recording, struct layout *layout)
{
    struct text *bytes = &layout->exec_arguments;
    uint64_t base = layout->code_start + CODE_SIZE + recording->lines.count * STEP_SIZE;
    text_clear(bytes);
    VECTOR_EACH(line, &recording->lines) {
        if (is_action(line, "WIDE"))
            place_wide_arguments(line, base, bytes);
        if (!is_action(line, "EXEC"))
            continue;
        uint64_t vector[ARGUMENT_LIMIT + 1] = {0};
        const char *string = text_string(&line->strings), *previous = NULL;
        for (unsigned i = 0; i < line->string_count; i++, string += strlen(string) + 1) {
            bool shares = previous && strcmp(previous, string) == 0;
            vector[i] = shares ? vector[i - 1] : base + bytes->length;
            text_append(bytes, string, shares ? 0 : strlen(string) + 1);
            previous = string;
        }
        text_append(bytes, (char[sizeof vector[0]]){0}, -bytes->length % sizeof vector[0]);
        line->arguments[0] = layout->code_start + PATH_OFFSET;
        line->arguments[1] = base + bytes->length;
        text_append(bytes, vector, (line->string_count + 1) * sizeof vector[0]);
    }
}

// A load matters only if its byte does.
static bool is_clear(const struct recording *recording, uint64_t start, uint64_t size)
{
    VECTOR_EACH(line, &recording->lines) {
        bool matters =
            line->writes ? strcmp(line->want, "GONE") != 0 : strcmp(line->want, "OTHER_BYTE") == 0;
        if (matters && line->touched_size && line->touched < start + size &&
            line->touched + line->touched_size > start)
            return false;
    }
    return true;
}

bool layout_recording(struct recording *recording, struct layout *layout, struct text *error)
{
    hand_out_pipes(recording);
    merge_repeats(recording);
    place_arguments(recording, layout);
    uint64_t size = CODE_SIZE + recording->lines.count * STEP_SIZE + layout->exec_arguments.length;
    if (size > FRAME_SIZE)
        return text_fail(error, "its steps and the arguments of its execs do not fit in a page of "
                                "text; `vmfuzz shrink` may help");
    layout->code_start = (FRAME_SIZE - size) / CODE_ALIGNMENT * CODE_ALIGNMENT;
    while (!is_clear(recording, layout->code_start, size)) {
        if (layout->code_start == 0)
            return text_fail(error, "it writes all over the text page, which holds the code that "
                                    "takes the steps; `vmfuzz shrink` may help");
        layout->code_start -= CODE_ALIGNMENT;
    }
    place_arguments(recording, layout);
    return true;
}
