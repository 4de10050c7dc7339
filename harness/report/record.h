// A described finding as JSON: the one form that is passed between processes, stored and printed.
#pragma once

#include "report/provenance.h"

#include <jansson.h>

// What tells findings apart, as a file name without its suffix: the rule, the guilty function, a
// panic's message, and whether it takes a race or a shortage of memory. The caller frees it.
char *record_name(const struct finding *finding);

// Whether a step up to the failing one works on a table or on frames rather than on a process.
bool record_is_table_level(const struct trace *trace, const struct finding *finding);
bool record_has_table_steps(const struct trace *trace); // any step

json_t *record_create(const struct trace *trace, const struct finding *finding);

// Adds to its steps what narration_make has said of them. That may be NULL.
void record_narrate(json_t *record, const json_t *narration);

// Adds lines of source, where the trace is, and the command that replays it. `chosen` has the
// options that the command needs beyond those in the trace, or is NULL.
void record_locate(json_t *record, const char *path, const struct kernel_choice *kernel,
                   const struct machine_options *chosen);

void record_print(const json_t *record, bool colour, struct text *out);

// Prints it on standard output at once, in colour on a terminal.
void record_show(const json_t *record);

// The trace's text. Unless `record` is NULL, comments name the finding, and its kernel if that is
// not NULL.
void record_print_trace(const struct trace *trace, const json_t *record,
                        const struct kernel_choice *kernel, struct text *out);

// Writes that text, after copying the user's programs that it runs from `image_folder` into
// images/ beside it.
bool record_save_trace(const struct trace *trace, const json_t *record,
                       const struct kernel_choice *kernel, const char *image_folder,
                       const char *path, struct text *error);
